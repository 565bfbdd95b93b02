// The parts that pages are made of. Strings only ever become text nodes or attribute values.
import { queryOf } from './api.js';
import { bytes } from './format.js';

const present = children => children.flat(Infinity).filter(child => child || child === 0);

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === 'function') element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? '' : value);
  }
  element.append(...present(children));
  return element;
}

export const h = (tag, attributes = {}, ...children) => build(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
export const fill = (element, ...children) => element.replaceChildren(...present(children));

// name shows a user's text, with the characters that would hide or reorder it spelled out.
export const name = text => h('bdi', {}, text.replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu,
  c => `\\u${c.charCodeAt(0).toString(16).padStart(4, '0')}`));

export const address = (page, query = {}) => `#${page}?${queryOf(query)}`;
export const link = (page, query, ...children) => h('a', { href: address(page, query) }, children);
export const reload = () => dispatchEvent(new Event('reload'));

export const muted = (...text) => h('span', { class: 'muted' }, text);
export const badge = (text, tone = '') => h('span', { class: `badge ${tone}` }, text);
export const notice = (text, tone) => h('p', { class: `notice ${tone}`, role: tone === 'bad' ? 'alert' : null }, text);
export const empty = text => h('p', { class: 'empty' }, text);
export const row = (...children) => h('div', { class: 'row' }, children);
export const size = n => n != null && h('span', { class: 'amount' }, bytes(n));
export const moment = time => time &&
  h('time', { datetime: time }, new Date(time).toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'medium' }));
export const meter = (value, max, label, look) => h('progress', { value, max: max || 1, 'aria-label': label, class: look });
export const heading = (title, ...actions) => h('header', {}, h('h1', { tabindex: -1 }, title), actions);
export const card = (title, actions, ...children) =>
  h('section', { class: 'card' }, title && h('header', {}, h('h2', {}, title), actions), children);
export const tiles = pairs => h('div', { class: 'tiles' },
  pairs.map(([label, value]) => h('div', { class: 'card tile' }, muted(label), h('strong', {}, value))));
export const facts = pairs => h('dl', {},
  pairs.filter(([, value]) => value).map(([term, value]) => [h('dt', {}, term), h('dd', {}, value)]));

export function table(columns, rows, whenEmpty) {
  if (rows.length === 0) return empty(whenEmpty);
  return h('div', { class: 'scroll' }, h('table', {},
    h('thead', {}, h('tr', {}, columns.map(column => h('th', { scope: 'col' }, column)))),
    h('tbody', {}, rows.map(cells => h('tr', {}, cells.map(cell => h('td', {}, cell)))))));
}

// button shows its action's failure in a dialog.
export function button(label, action, look) {
  const onclick = async () => {
    try {
      await action();
    } catch (error) {
      tell(`${label} failed`, notice(error.message, 'bad'));
    }
  };
  return h('button', { type: 'button', class: look, onclick }, label);
}

export const field = (label, attributes, tag = 'input', ...children) =>
  h('label', {}, h('span', {}, label), h(tag, { autocomplete: 'off', spellcheck: 'false', ...attributes }, children));
export const choice = (label, fieldName, options, chosen) => field(label, { name: fieldName }, 'select',
  options.map(([value, text]) => h('option', { value, selected: value === chosen }, text)));

// form gives submit its FormData, and shows a failure above its buttons.
export function form(look, children, buttons, submit) {
  const failure = notice('', 'bad');
  let busy = false;
  const onsubmit = async event => {
    event.preventDefault();
    if (busy) return;
    busy = true;
    fill(failure);
    try {
      await submit(new FormData(event.target));
    } catch (error) {
      fill(failure, error.message);
    }
    busy = false;
  };
  return h('form', { class: look, onsubmit }, children, failure, buttons);
}

function modal(title, content) {
  const dialog = h('dialog', { 'aria-label': title, onclose: () => dialog.remove() });
  dialog.append(h('div', { class: 'stack' }, h('h2', {}, title), content(() => dialog.close())));
  document.body.append(dialog);
  dialog.showModal();
}

export const tell = (title, ...children) => modal(title, close => [children, row(button('Close', close))]);

// ask opens a form, and after a successful submit runs then with its result.
export function ask(title, verb, children, submit, then = reload) {
  const look = verb === 'Delete' || verb === 'Revoke' ? 'danger' : 'primary';
  modal(title, close => form('stack', children, row(button('Cancel', close), h('button', { class: look }, verb)), async data => {
    const result = await submit(data);
    close();
    then(result);
  }));
}

export const deletion = (what, warning, submit, then) =>
  button('Delete', () => ask(`Delete ${what}`, 'Delete', h('p', {}, warning), submit, then), 'danger');

export const copyable = (label, text, rows = 1) =>
  field(label, { readonly: true, rows, onfocus: event => event.target.select() }, 'textarea', text);

// live redraws a region until signal aborts. A failure stands above what was last drawn.
export async function live(signal, intervalMillis, draw) {
  const failure = notice('', 'bad');
  const region = h('div', { class: 'stack' }, await draw());
  const tick = async () => {
    if (signal.aborted) return;
    try {
      if (!document.hidden) fill(region, await draw());
      fill(failure);
    } catch (error) {
      fill(failure, `Not up to date: ${error.message}`);
    }
    setTimeout(tick, intervalMillis);
  };
  setTimeout(tick, intervalMillis);
  return [failure, region];
}
