// Buckets and folders.
import { call, get } from './api.js';
import { address, ask, badge, button, card, deletion, field, h, heading, link, moment, name, notice, row, size, table } from './dom.js';
import { enqueue } from './uploads.js';

const go = (page, query) => location.assign(address(page, query));

// trail links to the bucket and each folder above a key or prefix.
export function trail(bucket, path) {
  let prefix = '';
  const steps = (path.match(/[^/]*\/|[^/]+$/g) ?? []).map(step => {
    prefix += step;
    const label = name(step.replace(/\/$/, '') || '(empty)');
    return [' / ', prefix === path ? label : link('folder', { bucket, prefix }, label)];
  });
  return [link('buckets', {}, 'Buckets'), ' / ', path ? link('folder', { bucket }, name(bucket)) : name(bucket), steps];
}

export const pager = (page, query, next) => (query.after || next) && row(
  query.after && button('First page', () => go(page, { ...query, after: '' })),
  next && button('Next page', () => go(page, { ...query, after: next })));

export const versionState = v => [v.latest && badge('latest', 'good'), ' ', v.deleted && badge('delete marker', 'warn')];

export async function download(object) {
  const { url } = await call('POST', 'ticket', object);
  h('a', { href: url, download: true }).click();
}

// listing turns a failure into a notice, since a user who may not list can have other permissions.
export const listing = (path, query, draw) => get(path, query).then(draw, error => notice(error.message, 'bad'));

export async function bucketsPage(query) {
  const bucketField = () => field('Bucket name', { name: 'bucket', required: true });
  const create = () => ask('New bucket', 'Create', bucketField(), data => call('PUT', 'bucket', { bucket: data.get('bucket') }));
  const open = () => ask('Open a bucket', 'Open', [bucketField(), field('Folder (optional)', { name: 'prefix', placeholder: 'reports/' })],
    data => Object.fromEntries(data), place => go('folder', place));
  const cells = ({ name: bucket, time }) => [link('folder', { bucket }, name(bucket)), moment(time),
    row(deletion('bucket', [name(bucket), ' will be deleted. It must be empty.'], () => call('DELETE', 'bucket', { bucket })))];
  return [
    heading('Buckets', button('Open by name', open), button('New bucket', create, 'primary')),
    await listing('buckets', query, page => card(null, null,
      table(['Name', 'Created', ''], page.entries.map(cells), 'No buckets yet. Create one to start storing objects.'),
      pager('buckets', query, page.next))),
  ];
}

function entryCells({ bucket, prefix = '', versions }, e) {
  const label = name(e.name.slice(prefix.length) || '(this folder’s marker)');
  if (e.folder) return [link('folder', { bucket, prefix: e.name, versions }, h('strong', {}, label)), '', '', ''];
  const object = { bucket, key: e.name, version: e.deleted ? '' : e.version };
  return [
    [link('object', object, label), ' ', versionState(e)], size(e.bytes), moment(e.time),
    row(!e.deleted && button('Download', () => download(object))),
  ];
}

export async function folderPage(query) {
  const { bucket = '', prefix = '', versions } = query;
  const picker = h('input', { type: 'file', multiple: true, hidden: true, onchange: () => {
    for (const file of picker.files) enqueue(bucket, prefix + file.name, file);
    picker.value = '';
  } });
  const newFolder = () => ask('New folder', 'Open', [field('Name', { name: 'name', required: true }), h('p', { class: 'muted' }, 'A folder exists once it holds an object.')],
    data => prefix + data.get('name').replace(/\/*$/, '/'), folder => go('folder', { bucket, prefix: folder }));
  return [
    heading(trail(bucket, prefix),
      button(versions ? 'Hide versions' : 'Show versions', () => go('folder', { bucket, prefix, versions: versions ? '' : 'all' })),
      button('New folder', newFolder), button('Upload', () => picker.click(), 'primary'), picker),
    await listing(versions ? 'versions' : 'objects', query, page => card(null, null,
      table(['Name', 'Size', 'Modified', ''], page.entries.map(e => entryCells(query, e)), 'Nothing here yet. Upload a file to begin.'),
      pager('folder', query, page.next))),
  ];
}
