/* A tank that drains through a hole, as a co-simulation unit: compile with -DFMI=2 or -DFMI=3.
 *
 *     area level' = pump + rain - outlet sqrt(level)
 *
 * It starts empty, and fails if it overflows.
 */
#include <math.h>
#include <stdlib.h>

enum { PUMP, RAIN, LEVEL, AREA, OUTLET, COUNT };

static double *created(void) {
    double *v = calloc(COUNT, sizeof(double));
    v[PUMP] = 3.5, v[RAIN] = 0.5, v[AREA] = 10, v[OUTLET] = 1;
    return v;
}

static int advanced(double *v, double dt) {
    for (int k = 0; k < 10; k++)
        v[LEVEL] = fmax(v[LEVEL] + dt / 10 * (v[PUMP] + v[RAIN] - v[OUTLET] * sqrt(v[LEVEL])) / v[AREA], 0);
    return v[LEVEL] < 200;
}

#if FMI == 2
#include "fmi2Functions.h"

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible, fmi2Boolean logging) {
    return created();
}
void fmi2FreeInstance(fmi2Component c) { free(c); }
fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference which[], size_t count, fmi2Real values[]) {
    while (count--) values[count] = ((double *)c)[which[count]];
    return fmi2OK;
}
fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference which[], size_t count, const fmi2Real values[]) {
    while (count--) ((double *)c)[which[count]] = values[count];
    return fmi2OK;
}
fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real dt, fmi2Boolean final) {
    return advanced(c, dt) ? fmi2OK : fmi2Error;
}
#else
#include "fmi3Functions.h"

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
                                         fmi3Boolean logging, fmi3Boolean events, fmi3Boolean early,
                                         const fmi3ValueReference required[], size_t count,
                                         fmi3InstanceEnvironment environment, fmi3LogMessageCallback log,
                                         fmi3IntermediateUpdateCallback update) {
    return created();
}
void fmi3FreeInstance(fmi3Instance c) { free(c); }
fmi3Status fmi3GetFloat64(fmi3Instance c, const fmi3ValueReference which[], size_t count, fmi3Float64 values[],
                          size_t size) {
    while (count--) values[count] = ((double *)c)[which[count]];
    return fmi3OK;
}
fmi3Status fmi3SetFloat64(fmi3Instance c, const fmi3ValueReference which[], size_t count, const fmi3Float64 values[],
                          size_t size) {
    while (count--) ((double *)c)[which[count]] = values[count];
    return fmi3OK;
}
fmi3Status fmi3DoStep(fmi3Instance c, fmi3Float64 time, fmi3Float64 dt, fmi3Boolean final, fmi3Boolean *event,
                      fmi3Boolean *ended, fmi3Boolean *early, fmi3Float64 *reached) {
    *event = *ended = *early = fmi3False, *reached = time + dt;
    return advanced(c, dt) ? fmi3OK : fmi3Error;
}
#endif
