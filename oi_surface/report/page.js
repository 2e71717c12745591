// A click on a heading sorts its table.
const words = new Intl.Collator("en", {numeric: true});
for (const heading of document.querySelectorAll(".sortable th")) {
  heading.addEventListener("click", () => {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.cells) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    const compare = (a, b) =>
      (a.textContent === "") - (b.textContent === "") ||  // empty cells stay last
      sign * (heading.matches(".n") ? a.dataset.value - b.dataset.value : words.compare(a.textContent, b.textContent));
    const body = heading.closest("table").tBodies[0], column = heading.cellIndex;
    body.append(...[...body.rows].sort((a, b) => compare(a.cells[column], b.cells[column])));
  });
}

// One map at a time can be large.
const enlargers = document.querySelectorAll(".enlarge");
for (const button of enlargers) {
  button.addEventListener("click", () => {
    for (const other of enlargers) other.ariaPressed = other.closest("figure").classList.toggle("large", other === button && button.ariaPressed === "false");
    button.closest("figure").scrollIntoView({block: "start"});
  });
}

// The figures of the station or the time nearest to the pointer. A row is [x, y, title, ...texts], with x and y
// from 0 to 1. A chart's rows have no y.
const tip = document.getElementById("tip"), spot = document.getElementById("spot");
const REACH_PX = 24;

function show(event) {
  tip.hidden = spot.hidden = true;
  const area = event.target.closest?.(".sheet, .plot");
  const source = area?.matches(".sheet") ? document.getElementById("station-tips") : area?.parentNode.querySelector("script");
  if (!source) return;
  const {labels, rows} = source.tips ??= JSON.parse(source.textContent);
  const box = area.getBoundingClientRect();
  const place = ([x, y]) => [box.left + x * box.width, y === null ? event.clientY : box.top + y * box.height];
  let nearest, least = area.matches(".sheet") ? REACH_PX : Infinity;
  for (const row of rows) {
    const [x, y] = place(row), distance = Math.hypot(x - event.clientX, y - event.clientY);
    if (distance < least) [nearest, least] = [row, distance];
  }
  if (!nearest) return;

  // Text goes in as text, never as markup.
  const element = (name, ...contents) => { const made = document.createElement(name); made.append(...contents); return made; };
  const lines = nearest.slice(3).map((text, index) => text && element("p", element("span", labels[index]), text));
  tip.replaceChildren(element("b", nearest[2]), ...lines.filter(Boolean));
  tip.hidden = spot.hidden = false;

  const [x, y] = place(nearest), isTime = nearest[1] === null;
  spot.className = isTime ? "time" : "station";
  spot.style.cssText = `left: ${x + scrollX}px; top: ${(isTime ? box.top : y) + scrollY}px;` + (isTime ? `height: ${box.height}px` : "");
  const left = Math.max(4, Math.min(x - tip.offsetWidth / 2, document.documentElement.getBoundingClientRect().width - tip.offsetWidth - 4));
  const top = y - tip.offsetHeight - 16 > 0 ? y - tip.offsetHeight - 16 : y + 16;
  tip.style.cssText = `left: ${left + scrollX}px; top: ${top + scrollY}px`;
}

let pointer = "mouse";
addEventListener("pointerdown", event => { pointer = event.pointerType; });
addEventListener("pointermove", event => { if (event.pointerType !== "touch") show(event); });
addEventListener("resize", () => { tip.hidden = spot.hidden = true; });
document.body.addEventListener("click", event => {
  // A tap on a marked station shows its figures. Only a mouse follows the link to its row.
  if (pointer !== "mouse" && event.target.closest(".sheet")) event.preventDefault();
  show(event);
});
