// The queue of uploads, which goes on while the user changes pages.
import { get, upload } from './api.js';
import { badge, button, card, fill, h, meter, muted, name, notice, reload } from './dom.js';
import { bytes } from './format.js';

const keepAliveMillis = 5 * 60 * 1000;
const list = h('div', { class: 'stack' });
const pending = new Set();
let queue = Promise.resolve();

export const uploads = card('Uploads', button('Clear finished', clearFinished), list);
uploads.hidden = true;

function clearFinished() {
  list.querySelectorAll('.finished').forEach(item => item.remove());
  uploads.hidden = list.children.length === 0;
}

export function cancelUploads() {
  pending.forEach(control => control.abort());
  fill(list);
  uploads.hidden = true;
}

export function enqueue(bucket, key, file) {
  const control = new AbortController();
  const bar = meter(0, file.size, 'Uploaded');
  const state = muted('Waiting');
  const item = h('div', {}, h('header', {}, name(key), state, button('Cancel', () => control.abort())), bar);
  const finish = (outcome, detail) => {
    item.className = 'finished';
    fill(item, h('header', {}, name(key), muted(bytes(file.size)), outcome), detail);
  };
  const onProgress = sent => {
    bar.value = sent;
    fill(state, `${bytes(sent)} of ${bytes(file.size)}`);
  };
  list.append(item);
  uploads.hidden = false;
  pending.add(control);
  queue = queue.then(async () => {
    try {
      control.signal.throwIfAborted();
      await upload({ bucket, key }, file, { onProgress, signal: control.signal });
      finish(badge('uploaded', 'good'));
    } catch (error) {
      if (control.signal.aborted) finish(badge('cancelled'));
      else finish(badge('failed', 'bad'), notice(error.message, 'bad'));
    }
    pending.delete(control);
    if (pending.size === 0) reload();
  });
}

addEventListener('beforeunload', event => pending.size > 0 && event.preventDefault());
// A long upload is not idleness. A failure here shows in the upload itself.
setInterval(() => pending.size > 0 && get('session').catch(() => {}), keepAliveMillis);
