// Requests to the workbench. Each failure becomes an Error in the server's own words.

export async function ask(address, options) {
  const response = await fetch(address, options).catch(() => {
    throw new Error("The workbench does not answer. Is it still running in its terminal?");
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

// The controls that an element names in data-query, as parameters.
export function query(element) {
  const name = element.dataset.query;
  const control = name && document.querySelector(`select[name="${name}"], [name="${name}"]:checked`);
  return new URLSearchParams(control ? { [name]: control.value } : {});
}

// Runs `work` for an element, one at a time. What is asked for meanwhile is done once, afterwards.
export async function inTurn(element, work) {
  element.next = work;
  if (element.ariaBusy === "true") return;
  element.ariaBusy = "true";
  try {
    while (element.next) {
      const current = element.next;
      element.next = null;
      await current();
    }
  } finally {
    element.ariaBusy = "false";
  }
}

export function failure(error) {
  return Object.assign(document.createElement("p"), { className: "error", role: "alert", textContent: error.message });
}
