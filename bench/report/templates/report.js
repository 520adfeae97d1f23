// A heading sorts its table: numbers first, by value, and then text.
for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => {
    const direction = heading.ariaSort === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
    heading.ariaSort = direction > 0 ? "ascending" : "descending";
    const body = heading.closest("table").tBodies[0];
    const compare = (...rows) => {
      const [a, b] = rows.map((row) => row.cells[heading.cellIndex]);
      const [x, y] = [a.dataset.value, b.dataset.value];
      if (x && y) return direction * (x - y);
      if (x || y) return x ? -1 : 1;
      return direction * a.textContent.localeCompare(b.textContent, "en", { numeric: true });
    };
    body.append(...[...body.rows].sort(compare));
  });
}

// Pointing names a case and picks out its solver. A click hides the solver, and its legend brings it back.
for (const chart of document.querySelectorAll(".chart")) {
  const tip = chart.querySelector(".tip");
  for (const button of chart.querySelectorAll(".legend button")) {
    const series = chart.querySelector(`g[data-series="${button.dataset.series}"]`);
    const toggle = () => {
      button.setAttribute("aria-pressed", !series.classList.toggle("off"));
      tip.hidden = true;
    };
    button.addEventListener("click", toggle);
    for (const each of [button, series]) {
      each.addEventListener("pointerenter", () => series.classList.add("lit"));
      each.addEventListener("pointerleave", () => series.classList.remove("lit"));
    }
    for (const point of series.querySelectorAll(".point")) {
      const title = point.querySelector("title");
      const name = title.textContent;
      point.ariaLabel = name;
      title.remove(); // the browser's own tip would repeat ours
      let touched = false; // a finger cannot hover, so a tap only names
      point.addEventListener("pointerenter", (event) => {
        touched = event.pointerType === "touch";
        tip.textContent = name;
        tip.hidden = false;
        const box = chart.getBoundingClientRect();
        const left = Math.min(event.clientX - box.left - tip.offsetWidth / 2, box.width - tip.offsetWidth);
        tip.style.left = `${Math.max(0, left)}px`;
        tip.style.top = `${event.clientY - box.top - tip.offsetHeight - 12}px`;
      });
      point.addEventListener("pointerleave", () => (tip.hidden = !touched));
      point.addEventListener("click", () => touched || toggle());
    }
  }
}
