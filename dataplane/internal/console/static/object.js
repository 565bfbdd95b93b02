// One object: its details, its versions and a link to it.
import { call } from './api.js';
import { download, listing, pager, trail, versionState } from './browse.js';
import {
  address, ask, button, card, choice, copyable, deletion, facts, field, h, heading, link, moment, muted, name, row, size, table, tell,
} from './dom.js';

const units = [[60, 'minutes'], [3600, 'hours'], [86400, 'days']];

function share(object, who) {
  ask('Share a link', 'Create link', [
    field('Valid for (up to 7 days)', { name: 'amount', type: 'number', min: 1, value: 1, required: true }),
    choice('Unit', 'unit', units, 3600),
    field('S3 address, as the recipient reaches it', { name: 'endpoint', type: 'url', value: who.endpoint, required: true }),
  ],
  data => call('POST', 'link', object, { seconds: data.get('amount') * data.get('unit'), endpoint: data.get('endpoint') }),
  ({ url, expires }) => tell('Link created', copyable('Link', url, 7),
    muted('Until ', moment(expires), ', anyone with this link can download the object, as long as your key may.')));
}

function pairs(title, values, whenEmpty) {
  const entries = Object.entries(values ?? {});
  return card(title, null, entries.length > 0 ? facts(entries.map(([key, value]) => [name(key), name(value)])) : muted(whenEmpty));
}

const details = d => h('div', { class: 'columns' },
  card('Details', null, facts([
    ['Size', size(d.bytes)], ['Modified', moment(d.time)], ['Content type', d.type && name(d.type)],
    ['ETag', h('code', {}, d.etag)], ['Version', d.version && h('code', {}, d.version)], ['Storage class', d.class || 'STANDARD'],
    ['Encryption', d.encryption], ['Retention', d.lock_mode && [d.lock_mode, ' until ', moment(d.retain_until)]], ['Legal hold', d.legal_hold],
  ])),
  h('div', { class: 'stack' }, pairs('Metadata', d.metadata, 'None.'), pairs('Tags', d.tags, d.tags_error ?? 'None.')));

function versionCells({ bucket, key }, v) {
  const object = { bucket, key, version: v.version };
  const id = h('code', {}, v.version);
  const warning = v.deleted ? 'Removing this marker brings back the version before it.' : 'This version will be deleted for good.';
  return [[v.deleted ? id : link('object', object, id), ' ', versionState(v)], size(v.bytes), moment(v.time),
    row(!v.deleted && button('Download', () => download(object)), deletion('version', warning, () => call('DELETE', 'object', object)))];
}

export async function objectPage(query, { who }) {
  const { bucket = '', key = '', version, after } = query;
  const object = { bucket, key, version };
  const toFolder = () => location.assign(address('folder', { bucket, prefix: key.slice(0, key.lastIndexOf('/') + 1) }));
  const warning = [name(key), version ? ': this version will be deleted for good.' : ' will be deleted. A versioned bucket keeps its versions.'];
  const [described, versions] = await Promise.all([
    listing('object', object, details),
    listing('versions', { bucket, key, after }, page => [
      table(['Version', 'Size', 'Modified', ''], page.entries.map(v => versionCells(object, v)), 'No versions.'),
      pager('object', query, page.next)]),
  ]);
  return [
    heading(trail(bucket, key), deletion('object', warning, () => call('DELETE', 'object', object), toFolder),
      button('Share', () => share(object, who)), button('Download', () => download(object), 'primary')),
    described, card('Versions', null, versions),
  ];
}
