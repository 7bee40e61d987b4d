"""A nonlinear MPC against a real server."""

from contextlib import closing

import numpy as np
import pytest

import sysid_mpc as sm
from sysid_mpc.live.approval import Candidate
from sysid_mpc.live.clock import Clock
from sysid_mpc.live.dcs import Dcs
from sysid_mpc.live.server import PlantServer
from sysid_mpc.live.session import Session
from sysid_mpc.plants import get_plant
from tests.live.rehearsal import PATIENT, candidate
from tests.models.nonlinear_examples import hammerstein, sandwich


@pytest.mark.parametrize("make", [hammerstein, sandwich])
@pytest.mark.slow
def test_it_takes_the_plant_across_its_range(make):
    model, now = make(), [0.0]
    dcs = Dcs(get_plant("learned", model=model), 10.0)
    controller = sm.MPC(model, u_min=5, u_max=98, du_max=3)
    passed = candidate("mpc").record
    with closing(PlantServer(dcs, port=0)) as server:

        def wait(seconds):
            now[0] = round(now[0] + seconds, 9)
            server.run_until(now[0])

        server.start()
        tags = dcs.tags(server.endpoint, 1.0).model_copy(update={"timeout": PATIENT}).of(model)
        session = Session(Candidate("learned@1", model, controller, passed, None), tags, write=True, journal=None)
        with closing(session.run(lambda: False, Clock(1.0, lambda: now[0], wait))) as cycles:
            for share in (0.9, 0.05):
                target = np.dot(model.info.ranges["y1"], [1 - share, share])
                [next(cycles) for _ in range(5)]
                dcs.write(dcs.path("y1", "SP.CV"), target)
                before = session.in_control
                [next(cycles) for _ in range(140)]
                assert session.in_control == before + 140
                assert dcs.simulator.values == pytest.approx([target], rel=0.01)
