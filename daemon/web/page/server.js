// Requests to the daemon. They throw an Error that has its sentence, and its `status` if it answered.

// A 64-bit integer would be rounded, and so shown wrong.
const exact = (_, value, context) =>
  Number.isInteger(value) && !Number.isSafeInteger(value) && /^-?\d+$/.test(context?.source)
    ? BigInt(context.source)
    : value;

const PATIENCE_MS = 90_000;

let aheadS = 0;

/** The box's time, which a phone need not share. */
export const now = () => Date.now() / 1000 + aheadS;

async function request(path, options) {
  let answer, text;
  try {
    answer = await fetch(`api/${path}`, {...options, signal: AbortSignal.timeout(PATIENCE_MS)});
    text = await answer.text();
  } catch {
    throw new Error("starclean does not answer");
  }
  const offsetS = (Date.parse(answer.headers.get("Date")) - Date.now()) / 1000;
  aheadS = Math.abs(offsetS) > 5 ? offsetS : 0;
  let content = null;
  try {
    content = JSON.parse(text, exact);
  } catch {} // a proxy's answer may be no JSON
  if (answer.ok && content) return content;
  throw Object.assign(new Error(content?.error ?? `the answer has status ${answer.status}`), {status: answer.status});
}

export function ask(name, parameters = {}) {
  return request(`${name}?${new URLSearchParams(Object.entries(parameters).filter(([, value]) => value))}`);
}

export function send(name, content = {}) {
  const headers = {"Content-Type": "application/json", "X-Starclean": "1"};
  return request(name, {method: "POST", headers, body: JSON.stringify(content)});
}
