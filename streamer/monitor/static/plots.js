// The three plots, drawn with Chart.js in the colours and sizes of the style sheet.

const style = () => getComputedStyle(document.documentElement);
export const colour = (name) => () => style().getPropertyValue(`--${name}`).trim();
const rem = (share) => share * parseFloat(style().fontSize);
const font = () => ({ family: "Source Sans Pro", size: rem(0.92) });
export const points = (xs, ys) => Array.from(ys, (y, i) => ({ x: xs[i], y }));

export function curve(name, width, more = {}) {
  const paint = colour(name);
  return { data: [], showLine: true, pointRadius: 0, borderJoinStyle: "round",
           borderColor: paint, backgroundColor: paint, borderWidth: () => rem(width), ...more };
}

function dots(name, radius, more = {}) {
  return curve(name, 0, { showLine: false, clip: false, pointRadius: () => rem(radius), ...more });
}

export function axis(title, more = {}) {
  return {
    type: "linear",
    title: { display: Boolean(title), text: title, font, color: colour("muted"), padding: 0 },
    ticks: { font, color: colour("muted"), maxRotation: 0, includeBounds: false, maxTicksLimit: title ? 12 : 7 },
    grid: { drawOnChartArea: !title, color: colour("rule") },
    ...more,
  };
}

export function plot(id, datasets, scales, plugins = []) {
  const options = { animation: false, maintainAspectRatio: false, events: [], parsing: false, scales,
                    plugins: { legend: { display: false }, tooltip: { enabled: false } } };
  return new Chart(id, { type: "scatter", data: { datasets }, options, plugins });
}

export function redraw(chart, series) {
  series.forEach((data, i) => (chart.data.datasets[i].data = data));
  chart.update();
}

let peaks = [];
const peakNames = {
  id: "peakNames",
  afterDatasetsDraw({ ctx, scales }) {
    ctx.save();
    ctx.font = `${rem(1)}px "Source Sans Pro"`;
    ctx.fillStyle = colour("muted")();
    for (const { name, ppm, height } of peaks) {
      // NAAG is a shoulder of NAA, so its name must keep clear of that peak.
      ctx.textAlign = name === "NAAG" ? "right" : "center";
      ctx.fillText(name, scales.x.getPixelForValue(ppm), Math.max(scales.y.getPixelForValue(height) - rem(0.45), rem(0.75)));
    }
    ctx.restore();
  },
};

const spectrumPlot = plot(
  "spectrum-plot",
  [curve("ink", 0.06), curve("coral", 0.19), curve("faint", 0.06), curve("blue", 0.06)],
  { x: axis("Chemical shift (ppm)", { reverse: true, min: 0.5, max: 4.2 }), y: { display: false } },
  [peakNames],
);
const driftPlot = plot(
  "drift-plot",
  [dots("red", 0.33, { pointStyle: "crossRot", borderWidth: () => rem(0.12) }), dots("blue", 0.15)],
  { x: axis("Transient", { min: 0 }), y: axis("", { suggestedMin: -1, suggestedMax: 1 }) },
);
const snrPlot = plot(
  "snr-plot",
  [dots("blue", 0.17), curve("faint", 0.1)],
  { x: axis("Transients averaged", { min: 0 }), y: axis("", { min: 0 }) },
);

export function drawSpectrum(spectrum) {
  peaks = spectrum?.peaks ?? [];
  if (!spectrum?.ppm.length) return redraw(spectrumPlot, [[], [], [], []]);
  const { ppm, data, fit = [], baseline = [] } = spectrum;
  const residual = fit.map((value, i) => data[i] - value);
  const low = Math.min(...data, ...fit, ...baseline);
  const high = Math.max(...data, ...fit);
  const gap = 0.04 * (high - low);
  const level = low - gap - Math.max(0, ...residual);
  const { x, y } = spectrumPlot.options.scales;
  [x.min, x.max] = [Math.min(...ppm) - 0.004, Math.max(...ppm) + 0.004];
  [y.min, y.max] = [level + Math.min(0, ...residual) - gap, high + 2.5 * gap];
  const curves = [data, fit, baseline, residual.map((value) => value + level)];
  redraw(spectrumPlot, curves.map((each) => points(ppm, each)));
}

export function drawDrift(frequencies, rejected, total) {
  const all = frequencies.map((y, x) => ({ x, y })).filter(({ y }) => y !== null);
  driftPlot.options.scales.x.max = total;
  redraw(driftPlot, [all.filter(({ x }) => rejected[x]), all.filter(({ x }) => !rejected[x])]);
}

export function drawSnr(measured, total) {
  // The law is set by the early fits, so that a scan which stops gaining falls below it.
  const early = measured.filter(([count], i) => count <= 32 || i < 3);
  const gains = early.map(([count, snr]) => snr / Math.sqrt(count)).sort((a, b) => a - b);
  const counts = measured.length > 1 ? Array.from({ length: 61 }, (_, i) => total * (i / 60) ** 2) : [];
  const law = counts.map((x) => ({ x, y: gains[gains.length >> 1] * Math.sqrt(x) }));
  snrPlot.options.scales.x.max = total;
  redraw(snrPlot, [measured.map(([x, y]) => ({ x, y })), law]);
}
