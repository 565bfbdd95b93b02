// The operator's pages on tenants, users, groups and keys.
import { call, get } from './api.js';
import {
  address, ask, button, card, choice, copyable, deletion, field, h, heading, link, moment, muted, name, notice, reload, row, size, table, tell, tiles,
} from './dom.js';
import { bytes, count } from './format.js';

const gib = 2 ** 30;
const fullAccess = { Statement: [{ Effect: 'Allow', Action: 's3:*', Resource: 'arn:aws:s3:::*' }] };

const change = (method, what, body) => call(method, what, {}, body);
const nameField = () => field('Name', { name: 'name', required: true });
const quota = t => t.quota_bytes ? bytes(t.quota_bytes) : 'None';

const settingFields = (t = {}) => [
  field('Quota in GiB (empty for none)', { name: 'quota', type: 'number', min: 0, step: 'any', value: t.quota_bytes ? t.quota_bytes / gib : '' }),
  field('Allow S3 Select', { name: 'select', type: 'checkbox', checked: t.allow_select }),
  field('Accept replicas from other grids', { name: 'replicas', type: 'checkbox', checked: t.allow_replicas }),
];

const settingsOf = data =>
  ({ quota_bytes: Math.ceil(data.get('quota') * gib), allow_select: data.has('select'), allow_replicas: data.has('replicas') });

export async function tenantsPage() {
  const create = () => ask('New tenant', 'Create', [nameField(), settingFields()],
    data => change('POST', 'tenant', { tenant: data.get('name'), ...settingsOf(data) }));
  const rows = (await get('tenants')).map(t =>
    [link('tenant', { tenant: t.name }, name(t.name)), h('code', {}, t.account_id), count(t.buckets), size(t.used_bytes), quota(t)]);
  return [
    heading('Tenants', button('New tenant', create, 'primary')),
    card(null, null, table(['Name', 'Account ID', 'Buckets', 'Used', 'Quota'], rows, 'There are no tenants.')),
  ];
}

function users(tenant, members) {
  const groupFields = (chosen = []) => members.groups.length === 0
    ? muted('A user’s permissions come from groups, and this tenant has none yet.')
    : members.groups.map(g => field(`Member of ${g.name}`, { name: 'group', type: 'checkbox', value: g.name, checked: chosen.includes(g.name) }));
  const save = (method, user, data) => change(method, 'user', { tenant, name: user, groups: data.getAll('group') });
  const create = () => ask('New user', 'Create', [nameField(), groupFields()], data => save('POST', data.get('name'), data));
  const rows = members.users.map(u => u.name === 'root' ? ['root', muted('Owns the account'), ''] : [name(u.name), u.groups.length > 0 ? name(u.groups.join(', ')) : muted('None'), row(
    button('Edit', () => ask(`Groups of ${u.name}`, 'Save', groupFields(u.groups), data => save('PUT', u.name, data))),
    deletion('user', [name(u.name), ' will be deleted, and can no longer sign in.'], () => change('DELETE', 'user', { tenant, name: u.name })))]);
  return card('Users', button('New user', create), table(['Name', 'Groups', ''], rows, 'No users besides the tenant’s root.'));
}

function parsePolicy(text) {
  try {
    return text.trim() ? JSON.parse(text) : undefined;
  } catch (error) {
    throw new Error(`The policy is not JSON: ${error.message}`);
  }
}

function groups(tenant, members) {
  const policyField = (label, key, policy, rows) => field(label, { name: key, rows }, 'textarea', policy && JSON.stringify(policy, null, 2));
  const fields = g => [policyField('Policy', 'policy', g.policy, 11), policyField('Trust policy (optional)', 'trust', g.trust_policy, 3)];
  const save = (method, group, data) =>
    change(method, 'group', { tenant, name: group, policy: parsePolicy(data.get('policy')), trust_policy: parsePolicy(data.get('trust')) });
  const create = () => ask('New group', 'Create', [nameField(), fields({ policy: fullAccess })], data => save('POST', data.get('name'), data));
  const rows = members.groups.map(g => [name(g.name), g.policy ? 'Set' : muted('None'), row(
    button('Edit', () => ask(`Policy of ${g.name}`, 'Save', fields(g), data => save('PUT', g.name, data))),
    deletion('group', ['The members of ', name(g.name), ' will lose its permissions.'], () => change('DELETE', 'group', { tenant, name: g.name })))]);
  return card('Groups', button('New group', create), table(['Name', 'Policy', ''], rows, 'No groups. A group’s policy gives its users their permissions.'));
}

function showKey(key) {
  reload();
  tell('Key created', notice('Copy the secret key now. It is not shown again.', 'warn'),
    copyable('Access key', key.access_key), copyable('Secret key', key.secret_key));
}

function keys(tenant, members) {
  const holders = [...new Set([...members.users.map(u => u.name), 'root'])];
  const create = () => ask('New key', 'Create',
    [choice('User', 'user', holders.map(user => [user, user])), field('Expires (empty for never)', { name: 'expires', type: 'datetime-local' })],
    data => change('POST', 'key', { tenant, name: data.get('user'), expires: data.get('expires') ? new Date(data.get('expires')) : undefined }),
    showKey);
  const revoke = k => ask('Revoke key', 'Revoke', h('p', {}, 'Clients, shared links and sessions that use ', name(k.access_key), ' stop working at once.'),
    () => change('DELETE', 'key', { tenant, name: k.access_key }));
  const rows = members.keys.map(k =>
    [h('code', {}, k.access_key), name(k.user), moment(k.expires) || muted('Never'), row(button('Revoke', () => revoke(k), 'danger'))]);
  return card('Access keys', button('New key', create), table(['Access key', 'User', 'Expires', ''], rows, 'No access keys.'));
}

export async function tenantPage({ tenant }) {
  const [tenants, members] = await Promise.all([get('tenants'), get('members', { tenant })]);
  const t = tenants.find(other => other.name === tenant);
  if (!t) throw new Error('There is no such tenant.');
  const edit = () => ask('Settings', 'Save', settingFields(t), data => change('PUT', 'tenant', { tenant, ...settingsOf(data) }));
  return [
    heading([link('tenants', {}, 'Tenants'), ' / ', name(tenant)], button('Settings', edit),
      deletion('tenant', [name(tenant), ' will be deleted with its users and keys. It must have no buckets.'],
        () => change('DELETE', 'tenant', { tenant }), () => location.assign(address('tenants')))),
    tiles([['Buckets', count(t.buckets)], ['Used', bytes(t.used_bytes)], ['Quota', quota(t)]]),
    users(tenant, members), groups(tenant, members), keys(tenant, members),
  ];
}
