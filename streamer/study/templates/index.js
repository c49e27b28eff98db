const byName = new Intl.Collator(undefined, { numeric: true }).compare;

// A cell without a number goes last in either direction.
function compare(one, other, direction) {
  const [a, b] = [one.dataset.value, other.dataset.value];
  if (a === undefined) return direction * byName(one.textContent, other.textContent);
  return a === "" || b === "" ? (a === "") - (b === "") : direction * (a - b);
}

function sortBy(heading) {
  const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const each of heading.parentNode.cells) each.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
  const [body] = heading.closest("table").tBodies;
  const cell = (row) => row.cells[heading.cellIndex];
  body.append(...[...body.rows].sort((one, other) => compare(cell(one), cell(other), direction)));
}

for (const heading of document.querySelectorAll("thead th")) {
  heading.addEventListener("click", () => sortBy(heading));
}

document.addEventListener("pointerover", ({ target }) => {
  const scan = target.closest("[data-scan]")?.dataset.scan;
  for (const each of document.querySelectorAll("[data-scan]")) {
    each.classList.toggle("lit", each.dataset.scan === scan);
  }
});
