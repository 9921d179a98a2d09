// Talks to the controller.

const READ_MS = 6000;
const COMMAND_MS = 25000;

export class Locked extends Error {}

export async function read(name) {
  const response = await fetch(`page/${name}`, { signal: AbortSignal.timeout(READ_MS) });
  return (await checked(response)).json();
}

export async function signIn(token) {
  if (!/^[!-~]+$/.test(token)) throw new Locked();
  const headers = { Authorization: `Bearer ${token}` };
  const signal = AbortSignal.timeout(READ_MS);
  await checked(await fetch("page/sign-in", { method: "POST", headers, signal }));
}

// Always resolves to an ack. A network error becomes a refusal with a reason.
export async function give(command) {
  try {
    const response = await fetch("api/command", {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify({ id: newId(), ...command }),
      signal: AbortSignal.timeout(COMMAND_MS),
    });
    return { accepted: false, ...(await response.json()) };
  } catch {
    return { accepted: false, reason: "the controller did not answer" };
  }
}

function checked(response) {
  if (response.status === 401) throw new Locked();
  if (!response.ok) throw new Error(`HTTP ${response.status}`);
  return response;
}

// crypto.randomUUID is missing from pages that come over plain HTTP.
function newId() {
  const words = crypto.getRandomValues(new Uint32Array(2));
  return `page-${Array.from(words, (word) => word.toString(36)).join("")}`;
}
