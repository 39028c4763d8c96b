// Requests to the gateway. Paths are relative, so the page also works under a proxy's prefix.

const TOKEN_KEY = "iwf-token";
const PATIENCE_MS = 10_000;

let token = withStorage(() => sessionStorage.getItem(TOKEN_KEY) ?? localStorage.getItem(TOKEN_KEY));

/** A browser may forbid storage. The token then lasts as long as the page. */
function withStorage(use) {
  try {
    return use();
  } catch {
    return null;
  }
}

export const hasToken = () => Boolean(token);

export function setToken(value, remember = false) {
  token = value;
  withStorage(() => {
    sessionStorage.removeItem(TOKEN_KEY);
    localStorage.removeItem(TOKEN_KEY);
    if (value) (remember ? localStorage : sessionStorage).setItem(TOKEN_KEY, value);
  });
}

/** Resolves to a successful response. A refusal is thrown with its `status`. */
export async function request(path, { headers = {}, ...options }) {
  if (token) headers.Authorization = `Bearer ${token}`;
  const response = await fetch(`api/v1/${path}`, { headers, cache: "no-store", ...options }).catch(() => {
    throw new Error("the gateway did not answer");
  });
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({}));
  throw Object.assign(new Error(error ?? `HTTP ${response.status}`), { status: response.status });
}

export async function get(path) {
  return (await request(path, { signal: AbortSignal.timeout(PATIENCE_MS) })).json();
}

export function post(path, body = {}, patience = PATIENCE_MS) {
  return request(path, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(patience),
  });
}
