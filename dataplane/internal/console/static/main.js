// Signing in, the frame around the pages, and the choice of page.
import { call, dropToken, get, hasToken, keepToken } from './api.js';
import { bucketsPage, folderPage } from './browse.js';
import { button, empty, field, fill, form, h, heading, muted, name, notice, reload } from './dom.js';
import { drivesPage, endpointsPage, profilePage } from './node.js';
import { objectPage } from './object.js';
import { overviewPage } from './overview.js';
import { tenantPage, tenantsPage } from './tenants.js';
import { cancelUploads, uploads } from './uploads.js';

const pages = new Map([
  ['overview', { title: 'Overview', draw: overviewPage, operator: true }],
  ['drives', { title: 'Drives', draw: drivesPage, operator: true }],
  ['endpoints', { title: 'Endpoints', draw: endpointsPage, operator: true }],
  ['profile', { title: 'Profile', draw: profilePage, operator: true }],
  ['tenants', { title: 'Tenants', draw: tenantsPage, operator: true }],
  ['tenant', { title: 'Tenant', draw: tenantPage, operator: true, under: 'tenants' }],
  ['buckets', { title: 'Buckets', draw: bucketsPage }],
  ['folder', { title: 'Objects', draw: folderPage, under: 'buckets' }],
  ['object', { title: 'Object', draw: objectPage, under: 'buckets' }],
]);

const menu = h('nav', { 'aria-label': 'Pages' });
const content = h('div', { class: 'stack' });
let who = null;
let visit = new AbortController();

const brand = () => h('div', { class: 'brand' }, h('img', { src: 'icon.svg', alt: '', width: 26, height: 26 }), 'Penstock');

async function show(event) {
  if (!who) return;
  visit.abort();
  const { signal } = visit = new AbortController();
  const allowed = [...pages].filter(([, page]) => who.operator || !page.operator);
  const [wanted, query] = location.hash.slice(1).split('?');
  const [id, page] = allowed.find(([other]) => other === wanted) ?? allowed[0];
  fill(menu, allowed.filter(([, p]) => !p.under).map(([other, p]) =>
    h('a', { href: `#${other}`, 'aria-current': other === (page.under ?? id) && 'page' }, p.title)));
  document.title = `${page.title} · Penstock`;
  if (event?.type !== 'reload') fill(content, empty('Loading…'));
  let drawn;
  try {
    drawn = await page.draw(Object.fromEntries(new URLSearchParams(query)), { who, signal });
  } catch (error) {
    drawn = [heading(page.title, button('Try again', reload)), notice(error.message, 'bad')];
  }
  if (signal.aborted) return;
  fill(content, drawn);
  if (!document.querySelector('dialog[open]')) content.querySelector('h1').focus({ preventScroll: true });
}

function enter(identity) {
  who = identity;
  const signOut = async () => {
    await call('DELETE', 'session');
    history.replaceState(null, '', location.pathname);
    leave();
  };
  fill(document.body, h('div', { class: 'shell' },
    h('aside', {}, h('div', {}, brand(), menu,
      h('footer', {}, muted(name(who.operator ? 'Operator' : `${who.user} at ${who.tenant}`)), button('Sign out', signOut)))),
    h('main', { class: 'stack' }, uploads, content)));
  show();
}

function leave(reason) {
  who = null;
  visit.abort();
  cancelUploads();
  dropToken();
  showSignIn(reason);
}

function showSignIn(reason) {
  document.title = 'Sign in · Penstock';
  const fields = [
    brand(), h('h1', {}, 'Sign in'), reason && notice(reason, 'warn'),
    field('Access key', { name: 'access_key', required: true, autocomplete: 'username' }),
    field('Secret key', { name: 'secret_key', required: true, type: 'password', autocomplete: 'current-password' }),
  ];
  fill(document.body, form('card signin', fields, h('button', { class: 'primary' }, 'Sign in'), async data => {
    const identity = await call('POST', 'session', {}, { access_key: data.get('access_key').trim(), secret_key: data.get('secret_key') });
    keepToken(identity.token);
    enter(identity);
  }));
  document.querySelector('input').focus();
}

addEventListener('hashchange', show);
addEventListener('reload', show);
// Another tab has signed in or out, so this one may no longer be who it says.
addEventListener('storage', () => location.reload());
addEventListener('signedout', event => who && leave(event.detail));
if (hasToken()) get('session').then(enter, error => showSignIn(error.message));
else showSignIn();
