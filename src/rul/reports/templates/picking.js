// A click on a row draws its cell in black over the first chart; a second click undoes it.
// A trace holds many cells' lines with a gap after each, and its meta lists their rows.
{
  const chart = document.querySelector(".figure");
  const traces = [...chart.data];
  // Plotly 5 writes a list with null for a gap; later versions pack the numbers.
  const numbers = (packed) =>
    Array.isArray(packed)
      ? Float32Array.from(packed, (value) => value ?? NaN)
      : new Float32Array(Uint8Array.from(atob(packed.bdata), (byte) => byte.charCodeAt(0)).buffer);

  function pieceOf(trace, row) {
    const [x, y] = [numbers(trace.x), numbers(trace.y)];
    let start = 0;
    const gapAfter = (at) => (Number.isNaN(x[at]) ? at : gapAfter(at + 1));
    for (let skip = trace.meta.indexOf(row); skip > 0; skip--) start = gapAfter(start) + 1;
    const end = gapAfter(start);
    return {
      ...trace,
      x: x.slice(start, end),
      y: y.slice(start, end),
      line: { ...trace.line, color: "black", width: trace.fill ? 0.7 : 3 },
      fillcolor: "rgba(0,0,0,0.15)",
      showlegend: false,
    };
  }

  document.querySelectorAll(".picks tbody tr").forEach((line, row) => {
    line.onclick = () => {
      const before = document.querySelector(".picked");
      before?.classList.remove("picked");
      const own = before === line ? [] : traces.filter((trace) => trace.meta?.includes(row));
      line.classList.toggle("picked", before !== line);
      Plotly.react(chart, [...traces, ...own.map((trace) => pieceOf(trace, row))], chart.layout);
      chart.scrollIntoView({ block: "nearest", behavior: "smooth" });
    };
  });
}
