// The operator's pages on drives, endpoints and the profile.
import { get } from './api.js';
import { badge, card, facts, h, heading, live, meter, moment, muted, name, notice, table, tiles } from './dom.js';
import { bytes, count, duration, plural } from './format.js';

const tones = { online: 'good', full: 'warn', draining: 'warn', offline: 'bad', down: 'bad', 'cut off': 'bad' };

export function verdict(status) {
  const grave = status.writes_refused || status.unreadable_extents > 0 || status.scrub.lost > 0;
  return [
    notice(status.verdict, status.healthy ? 'good' : grave ? 'bad' : 'warn'),
    (status.warnings ?? []).map(warning => notice(warning, 'warn')),
  ];
}

function drive(d) {
  const used = d.total_bytes - d.free_bytes;
  return h('div', { class: `card drive ${tones[d.state] ?? ''}` },
    h('header', {}, h('strong', {}, name(d.dir.split('/').at(-1) || d.id.slice(0, 8))), badge(d.state, tones[d.state])),
    d.dir && muted(name(d.dir)),
    d.total_bytes > 0 && [meter(used, d.total_bytes, 'Space used'), muted(`${bytes(d.free_bytes)} free of ${bytes(d.total_bytes)}`)],
    muted(`${bytes(d.stored_bytes)} stored`, d.mirror && ' · metadata mirror'),
    d.fault && notice(name(d.fault), 'warn'));
}

function nodes(status) {
  const map = drives => h('div', { class: 'drives' }, drives.map(drive));
  if (!status.nodes) return card('This node', muted(plural(status.drives.length, 'drive')), map(status.drives));
  const here = d => d.node ?? status.node;
  return status.nodes.map(n => card([name(n.host), ' ', muted(`${n.id.slice(0, 8)} · ${n.address}`, n.id === status.node && ' · this node')],
    [muted(`${bytes(n.stored_bytes)} stored`), badge(n.state, tones[n.state])], map(status.drives.filter(d => here(d) === n.id))));
}

function job(title, progress, whenIdle) {
  if (!progress.running) return card(title, badge('idle'), muted(whenIdle));
  return card(title, badge('running', 'warn'), meter(progress.done_bytes, progress.total_bytes, title),
    muted(`${bytes(progress.done_bytes)} of ${bytes(progress.total_bytes)}`,
      progress.remaining_seconds > 0 && `, about ${duration(progress.remaining_seconds)} left`));
}

async function drawDrives() {
  const status = await get('status');
  const { scrub } = status;
  const margin = n => status.stale ? 'Unknown' : count(n);
  return [
    verdict(status),
    tiles([['Erasure coding', status.erasure], ['Data at last survey', bytes(status.data_bytes)],
      ['Drives it can still lose', margin(status.survives)], ...status.nodes ? [['Nodes it can still lose', margin(status.survives_nodes)]] : [],
      ['Degraded extents', count(status.degraded_extents)], ...status.quarantine.items > 0 ? [['In quarantine', bytes(status.quarantine.bytes)]] : []]),
    h('div', { class: 'columns' },
      job('Rebuild', status.repair, 'No data is being rebuilt or moved.'),
      job('Scrub', scrub, scrub.ended_at
        ? ['Ended ', moment(scrub.ended_at), `: ${scrub.damaged} damaged, ${scrub.mended} mended, ${scrub.lost} lost.`]
        : 'No scrub has finished yet.')),
    nodes(status),
  ];
}

export const drivesPage = async (_, { signal }) => [heading('Drives'), await live(signal, 2000, drawDrives)];

async function drawEndpoints() {
  const rows = (await get('endpoints')).map(e => [
    e.tenant, [name(e.urn), h('br'), muted(name(e.uri))], badge(count(e.backlog), e.backlog > 0 ? 'warn' : 'good'),
    count(e.delivered), count(e.failed), e.last_error ? [name(e.last_error), h('br'), muted(moment(e.last_error_at))] : muted('None'),
  ]);
  return card(null, null, table(['Tenant', 'Endpoint', 'Backlog', 'Delivered', 'Given up', 'Last error'], rows,
    'No tenant has an endpoint. Define one with “penstock admin endpoint set”.'));
}

export const endpointsPage = async (_, { signal }) => [heading('Endpoints'), await live(signal, 5000, drawEndpoints)];

export async function profilePage() {
  const { name: profile, settings } = await get('profile');
  return [
    heading('Profile', muted('Chosen at start, with --profile')),
    card(name(profile), badge('active', 'good'),
      facts(Object.entries(settings).map(([key, value]) => [h('code', {}, key), String(value)]))),
  ];
}
