// A click on a heading sorts by its column. Entries with nothing to sort by stay last.
function sortBy(head) {
  const body = head.closest("table").tBodies[0];
  const sign = head.ariaSort === "ascending" ? -1 : 1;
  const numeric = head.classList.contains("number");
  const words = new Intl.Collator("en", { numeric: true });
  const keyed = [...body.rows].map((row) => {
    const entry = row.cells[head.cellIndex];
    const key = numeric ? parseFloat(entry.dataset.value ?? entry.textContent) : entry.textContent;
    return { row, key, missing: numeric ? Number.isNaN(key) : key === "" };
  });
  keyed.sort(
    (a, b) => a.missing - b.missing || sign * (numeric ? a.key - b.key : words.compare(a.key, b.key)),
  );
  for (const other of head.parentElement.cells) other.ariaSort = null;
  head.ariaSort = sign > 0 ? "ascending" : "descending";
  body.replaceChildren();
  for (const { row } of keyed) body.append(row);
}
for (const head of document.querySelectorAll("th")) {
  head.onclick = () => sortBy(head);
  head.onkeydown = (event) => event.key === "Enter" && sortBy(head);
}
