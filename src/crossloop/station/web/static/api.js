// Requests to the station. A failure is an Error whose message is fit to show.

const TIMEOUT_MS = 30_000;

export function get(path) {
  return send(path, {}, "the station does not answer");
}

/** It is never repeated. Without an answer, nobody knows whether it was carried out. */
export function post(path, message = {}, silence = "the station did not answer; check whether this took effect") {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(message) };
  return send(path, options, silence);
}

async function send(path, options, silence) {
  const response = await fetch(`api/${path}`, { ...options, signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(
    () => null,
  );
  const answer = await response?.json().catch(() => null);
  if (response?.ok && answer) return answer;
  throw new Error(answer?.error ?? (response?.ok === false ? `the station answered ${response.statusText}` : silence));
}
