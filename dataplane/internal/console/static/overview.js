// The node's load, from the differences between samples of its counters.
import { get } from './api.js';
import { chart } from './chart.js';
import { card, empty, h, heading, live, meter, muted, tiles } from './dom.js';
import { count, duration, rate } from './format.js';
import { verdict } from './node.js';

const historyMillis = 5 * 60 * 1000;
const stages = ['network', 'hash', 'encode', 'drive', 'commit'];
let samples = [];

async function sample() {
  const next = await get('load');
  const restarted = next.requests < samples.at(-1)?.requests;
  samples = restarted ? [] : samples.filter(s => s.unix_millis < next.unix_millis && next.unix_millis - s.unix_millis < historyMillis);
  samples.push(next);
}

// quantile interpolates within the histogram's bucket. It is null without requests.
function quantile(before, after, share) {
  const counts = after.latency.map((n, i) => n - before.latency[i]);
  let rank = share * counts.reduce((sum, n) => sum + n, 0);
  for (const [i, n] of counts.entries()) {
    const low = after.bound_seconds[i - 1] ?? 0;
    if (n > 0 && rank <= n) return low + (after.bound_seconds[i] - low) * rank / n;
    rank -= n;
  }
  return null;
}

function between(before, after) {
  const perSecond = key => (after[key] - before[key]) * 1000 / (after.unix_millis - before.unix_millis);
  return {
    time: after.unix_millis / 1000, in: perSecond('bytes_in'), out: perSecond('bytes_out'),
    requests: perSecond('requests'), errors: perSecond('server_errors'),
    p50: quantile(before, after, 0.5), p99: quantile(before, after, 0.99),
  };
}

function timeByStage(before, after) {
  const title = 'Where a request’s time goes';
  const requests = after.requests - before.requests;
  if (requests === 0) return card(title, null, empty('No requests while this page has been open.'));
  const spent = stages.map(stage => [stage, after.stage_seconds[stage] - before.stage_seconds[stage]]);
  const staged = spent.reduce((sum, [, seconds]) => sum + seconds, 0);
  const total = Math.max(staged, after.seconds - before.seconds) || 1;
  spent.push(['other', total - staged]);
  return card(title, muted('mean per request'), h('div', { class: 'stages' }, spent.map(([stage, seconds], i) => [
    h('span', {}, stage[0].toUpperCase() + stage.slice(1)), meter(seconds, total, stage, `c${i}`),
    h('span', { class: 'amount' }, duration(seconds / requests)),
    h('span', { class: 'amount muted' }, `${Math.round(100 * seconds / total)}%`),
  ])));
}

async function drawLoad() {
  await sample();
  const points = samples.slice(1).map((after, i) => between(samples[i], after));
  const now = (key, format) => points.at(-1)?.[key] == null ? '–' : format(points.at(-1)[key]);
  return [
    tiles([['In', now('in', rate)], ['Out', now('out', rate)], ['Requests per second', now('requests', count)],
      ['Median latency', now('p50', duration)], ['99th percentile', now('p99', duration)]]),
    h('div', { class: 'columns' },
      chart('Throughput', points, [['in', 'In'], ['out', 'Out']], { format: rate, least: 4096, binary: true }),
      chart('Latency', points, [['p50', 'Median'], ['p99', '99th percentile']], { format: duration, least: 0.001 })),
    h('div', { class: 'columns' },
      chart('Requests per second', points, [['requests', 'All'], ['errors', 'Server errors']], { format: count, least: 4 }),
      timeByStage(samples[0], samples.at(-1))),
  ];
}

export async function overviewPage(_, { signal }) {
  return [
    heading('Overview', muted('This node, live')),
    await Promise.all([live(signal, 5000, async () => verdict(await get('status'))), live(signal, 1000, drawLoad)]),
  ];
}
