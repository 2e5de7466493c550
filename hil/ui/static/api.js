// Calls to the server. Each ends in an answer with a status, and none throws.

const address = new URL(location);
if (address.searchParams.has("token")) {
  localStorage.setItem("token", address.searchParams.get("token"));
  history.replaceState(null, "", `/${address.hash}`); // so that a screenshot does not give it away
}

export function token() {
  return localStorage.getItem("token") ?? "";
}

async function post(path, body) {
  try {
    const headers = { Authorization: `token ${token()}` };
    const response = await fetch(path, { method: "POST", headers, body });
    return response.ok ? await response.json() : { status: "refused", reason: await response.text() };
  } catch {
    return { status: "unreachable", reason: "The workbench does not answer. Is `hil ui` still running?" };
  }
}

export function call(name, request) {
  return post(`/call/${name}`, JSON.stringify(request));
}

export function upload(file) {
  return post(`/upload?${new URLSearchParams({ name: file.name })}`, file);
}

export function downloadAddress(name, loop, run) {
  return `/download/${name}?${new URLSearchParams({ loop, run })}`;
}

/** For a call that is made again and again. An answer that a later call has overtaken becomes null. */
export function latest() {
  let count = 0;
  return async (name, request) => {
    const own = ++count;
    const answer = await call(name, request);
    return own === count ? answer : null;
  };
}

/** The runs in which a plant was measured, newest first. */
export function measuredRuns(history) {
  return history.runs.filter((run) => ["tune", "identify"].includes(run.command) && run.method);
}
