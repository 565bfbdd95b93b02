// A line chart over time, in SVG.
import { card, h, svg } from './dom.js';

const width = 520, height = 190, left = 72, right = 6, top = 10, bottom = 22;

// ceiling returns a round number above peak whose quarters are round too.
function ceiling(peak, binary) {
  if (binary) return 2 ** Math.ceil(Math.log2(peak));
  const magnitude = 10 ** Math.floor(Math.log10(peak));
  return magnitude * [1, 2, 4, 6, 8, 10].find(step => step * magnitude >= peak * 0.999);
}

// runs splits points where a value is missing.
function runs(points, key) {
  const all = [[]];
  for (const point of points) {
    if (point[key] === null) all.push([]);
    else all.at(-1).push(point);
  }
  return all.filter(run => run.length > 0);
}

// chart draws series, as [key, label] pairs, of points that have a time in seconds.
export function chart(title, points, series, { format, least, binary }) {
  const end = points.at(-1)?.time ?? 0;
  const span = Math.max(20, Math.round(end - (points[0]?.time ?? 0)));
  const max = ceiling(Math.max(least, ...points.flatMap(p => series.map(([key]) => p[key] ?? 0))), binary);
  const x = time => (width - right - (end - time) / span * (width - left - right)).toFixed(1);
  const y = value => (height - bottom - value / max * (height - top - bottom)).toFixed(1);
  const grid = [0, 0.25, 0.5, 0.75, 1].map(share => [
    svg('line', { x1: left, x2: width - right, y1: y(max * share), y2: y(max * share) }),
    svg('text', { x: left - 8, y: y(max * share), dy: 4, 'text-anchor': 'end' }, format(max * share)),
  ]);
  const lines = series.map(([key], i) => runs(points, key).map(run => {
    const path = `M${run.map(p => `${x(p.time)},${y(p[key])}`).join('L')}h0`;
    return svg('g', { class: `c${i}` },
      svg('path', { class: 'area', d: `${path}V${y(0)}H${x(run[0].time)}Z` }), svg('path', { class: 'line', d: path }));
  }));
  return card(title, series.map(([, label], i) => h('span', { class: `key c${i}` }, label)),
    svg('svg', { class: 'chart', viewBox: `0 0 ${width} ${height}`, role: 'img', 'aria-label': `${title} in the last ${span} seconds` },
      grid, lines,
      svg('text', { x: left, y: height - 4 }, `${span} s ago`),
      svg('text', { x: width - right, y: height - 4, 'text-anchor': 'end' }, 'now')));
}
