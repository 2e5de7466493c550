// Addresses within the workbench, such as #choose?loop=tank&run=20260314-093000-4f1c2a.

export function here() {
  const [page, query] = location.hash.slice(1).split("?");
  return { ...Object.fromEntries(new URLSearchParams(query)), page: page || "loops" };
}

export function link(page, keys = {}) {
  const query = String(new URLSearchParams(Object.entries(keys).filter(([, value]) => value)));
  return `#${page}${query && "?"}${query}`;
}

export function go(page, keys) {
  const target = link(page, keys);
  if (location.hash === target) dispatchEvent(new Event("hashchange"));
  else location.hash = target;
}

export function pageOfJob(job) {
  return { tune: "test", recover: "loops" }[job.action] ?? "apply";
}
