// The time courses of a functional scan, each over the blocks of its design.

import { axis, colour, curve, plot, points, redraw } from "./plots.js";

const TINTS = ["amber", "green", "blue", "red"];
const panel = document.getElementById("courses-panel");
let blocks = [];

const shading = {
  id: "shading",
  beforeDatasetsDraw({ ctx, chartArea: { left, right, top, height }, scales: { x } }) {
    const column = (seconds) => Math.min(Math.max(x.getPixelForValue(seconds), left), right);
    ctx.save();
    ctx.globalAlpha = 0.18;
    blocks.forEach(({ stretches_s }, i) => {
      ctx.fillStyle = colour(TINTS[i % TINTS.length])();
      for (const [start, end] of stretches_s.filter(([start]) => start < x.max)) {
        ctx.fillRect(column(start), top, Math.max(column(end) - column(start), 1), height);
      }
    });
    ctx.restore();
  },
};

const plots = [...panel.querySelectorAll("canvas")].map(({ id }) =>
  plot(id, [curve("blue", 0.12), curve("coral", 0.14)],
       { x: axis("Time (s)", { min: 0 }), y: axis("", { bounds: "data", grace: "8%" }) }, [shading]));

function legend({ name }, i) {
  const entry = Object.assign(document.createElement("i"), { className: "block", textContent: name });
  entry.style.setProperty("--tint", `var(--${TINTS[i % TINTS.length]})`);
  return entry;
}

export function drawCourses(courses, plannedSeconds) {
  panel.hidden = !courses;
  blocks = courses?.blocks ?? [];
  document.getElementById("courses-key").replaceChildren(...blocks.map(legend));
  plots.forEach((chart, i) => {
    const shown = courses?.shown[i];
    const part = chart.canvas.closest("section");
    part.hidden = !shown;
    if (!shown) return;
    part.querySelector("b").textContent = shown.title;
    chart.options.scales.x.max = Math.max(courses.length_s, plannedSeconds || 0);
    redraw(chart, [shown.percent, shown.model].map((each) => points(courses.time_s, each)));
  });
}
