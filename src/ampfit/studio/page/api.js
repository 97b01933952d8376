// Requests to the studio's server. Each carries the token, and a refusal becomes an Error in the server's words.
const MOST_BYTES = 2e9;
const AWAY = "The studio has stopped. Run `ampfit studio` again, and open the address that it prints. Your work is safe.";

// Storage belongs to this port alone, so other sites cannot read it.
export function takeToken() {
  const [, token] = location.hash.match(/^#token=([\w-]+)$/) ?? [];
  if (!token) return false;
  localStorage.token = token;
  history.replaceState(null, "", "#/new");
  return true;
}

export const address = (strings, ...values) => String.raw(strings, ...values.map(encodeURIComponent));

async function request(method, path, body) {
  const headers = { "X-Studio-Token": localStorage.token ?? "", "Content-Type": "application/json" };
  const reply = await fetch(`/api${path}`, { method, headers, body: JSON.stringify(body) }).catch(() => {
    throw Object.assign(new Error(AWAY), { isCutOff: true });
  });
  if (!reply.ok) throw Object.assign(new Error((await reply.json()).error), { status: reply.status, isCutOff: reply.status === 401 });
  return reply;
}

export const get = async (path) => (await request("GET", path)).json();
export const post = async (path, body) => (await request("POST", path, body)).json();
export const discard = (path) => request("DELETE", path);

export async function getSound(path, body) {
  const reply = await request(body ? "POST" : "GET", path, body);
  const about = JSON.parse(reply.headers.get("X-Sound"));
  const all = new Float32Array(await reply.arrayBuffer());
  const length = all.length / about.count;
  return { ...about, tracks: Array.from({ length: about.count }, (_, n) => all.subarray(n * length, (n + 1) * length)) };
}

export const getFile = async (path, name) => new File([await (await request("GET", path)).blob()], name);

export function save(file) {
  const href = URL.createObjectURL(file);
  Object.assign(document.createElement("a"), { href, download: file.name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

// Not by fetch, which tells nothing of an upload's progress.
export function upload(path, file, { name = file.name, onProgress = () => {} } = {}) {
  return new Promise((resolve, reject) => {
    if (file.size > MOST_BYTES) throw new Error(`${name} is over 2 GB. Export a shorter part of it, or as FLAC.`);
    const sending = new XMLHttpRequest();
    sending.open("PUT", `/api${path}?name=${encodeURIComponent(name.toWellFormed?.() ?? name)}`);
    sending.setRequestHeader("X-Studio-Token", localStorage.token ?? "");
    sending.responseType = "json";
    sending.upload.onprogress = (event) => onProgress(event.loaded / (event.total || 1));
    sending.onload = () => (sending.status < 300 ? resolve(sending.response) : reject(new Error(sending.response?.error)));
    sending.onerror = () => reject(new Error(`${name} could not be sent. Check that it can be opened, and that the studio is still running.`));
    sending.send(file);
  });
}
