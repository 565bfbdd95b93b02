// Calls to the console's JSON API. The token lives in localStorage, which, unlike
// a cookie, is out of reach of pages on the host's other ports.
const tokenName = 'penstock-token';

export const hasToken = () => localStorage.getItem(tokenName) !== null;
export const keepToken = token => localStorage.setItem(tokenName, token);
export const dropToken = () => localStorage.removeItem(tokenName);

export const queryOf = values => new URLSearchParams(Object.entries(values).filter(([, value]) => value));

// request resolves to the answer. It uses XMLHttpRequest, since fetch reports no progress of an upload.
function request(method, path, query, body, type, { onProgress, signal } = {}) {
  return new Promise((resolve, reject) => {
    const xhr = new XMLHttpRequest();
    xhr.open(method, `api/${path}?${queryOf(query)}`);
    xhr.responseType = 'json';
    xhr.setRequestHeader('X-Console-Token', localStorage.getItem(tokenName) ?? '');
    xhr.setRequestHeader('Content-Type', type);
    if (onProgress) xhr.upload.onprogress = event => onProgress(event.loaded);
    signal?.addEventListener('abort', () => xhr.abort());
    xhr.onabort = () => reject(new Error('Cancelled.'));
    xhr.onerror = () => reject(new Error('The node cannot be reached, or it cut the connection.'));
    xhr.onload = () => {
      if (xhr.status === 200) return resolve(xhr.response);
      const message = xhr.response?.error ?? `The node answered with status ${xhr.status}.`;
      const signingIn = method === 'POST' && path === 'session';
      if (xhr.status === 401 && !signingIn) dispatchEvent(new CustomEvent('signedout', { detail: message }));
      reject(new Error(message));
    };
    xhr.send(body);
  });
}

export const call = (method, path, query = {}, body) =>
  request(method, path, query, body && JSON.stringify(body), 'application/json');
export const get = (path, query) => call('GET', path, query);
export const upload = (query, file, options) =>
  request('PUT', 'object', query, file, file.type || 'application/octet-stream', options);
