// Parallel coordinates out of plain lines: Plotly's own need WebGL, which VNC and locked-down desktops often lack.

const LEAST_AXIS_WIDTH = 66;

function passesFilters(row) {
  return Object.entries(state.filters).every(([key, [low, high]]) => {
    const value = axisOf(key)?.values[row];
    return value === undefined || (low <= value && value <= high);
  });
}

// A variable spans its whole range, so that one sees where the designs crowd. A metric spans what they reach.
function scaleOf(axis, rows) {
  const reached = rows.map((row) => axis.values[row]);
  const values = axis.choices ? [0, axis.choices.length - 1] : (axis.range ?? reached);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const isLog = low > 0 && (axis.log ?? (axis.prefixed && high > 20 * low));
  const [forth, back] = isLog ? [Math.log, Math.exp] : [Number, Number];
  const span = forth(high) - forth(low);
  return {
    axis,
    low,
    high,
    place: (value) => (span ? (forth(value) - forth(low)) / span : 0.5),
    valueAt: (place) => (span ? back(forth(low) + place * span) : low + place - 0.5),
  };
}

function polylines(rows, scales, line, more) {
  const along = (of) => rows.flatMap((row) => [...scales.map((scale, at) => of(row, scale, at)), null]);
  return {
    type: "scatter",
    mode: "lines",
    x: along((row, scale, at) => at),
    y: along((row, { axis, place }) => place(axis.values[row])),
    customdata: along((row) => state.data.points.trial[row]),
    hovertext: along((row, { axis }) => tooltip(row, [axis])),
    hoverinfo: "text",
    line: { simplify: false, ...line },
    ...more,
  };
}

function axisLabels({ axis, low, high }, x) {
  const label = (text, y, yshift, font) => ({ text: asText(shortened(text, 11)), x, y, yshift, font, showarrow: false });
  const way = { 1: " ↑", "-1": " ↓", 0: "" }[axis.better];
  const name = label(shortened(axis.name, 9) + way, 1, 28, { size: 12, color: colour("text"), weight: axis.better ? 700 : 400 });
  const digits = [3, 4, 5].find((each) => shown(axis, low, each) !== shown(axis, high, each)) ?? 3;
  const ends = [label(shown(axis, high, digits), 1, 11, { size: 10 }), label(shown(axis, low, digits), 0, -11, { size: 10 })];
  const middle = axis.choices?.length <= 8 ? axis.choices.slice(1, -1) : [];
  const choices = middle.map((text, at) => ({ ...label(text, (at + 1) / high, 0, { size: 10 }), xanchor: "left" }));
  return [{ ...name, hovertext: asText(axis.name) }, ...ends, ...choices];
}

function axisShapes({ axis, place }, x) {
  const shapes = [{ type: "line", x0: x, x1: x, y0: 0, y1: 1, line: { color: colour("quiet"), width: 1 } }];
  const filter = state.filters[axis.key]?.map((value) => Math.min(Math.max(place(value) || 0, 0), 1));
  const band = { type: "rect", x0: x - 0.08, x1: x + 0.08, fillcolor: colour("text"), opacity: 0.25, line: { width: 0 } };
  return filter ? [...shapes, { ...band, y0: filter[0], y1: filter[1] }] : shapes;
}

function parallelScales() {
  const rows = leaderRows();
  return state.data.axes.filter((axis) => axis.kind !== "margin").map((axis) => scaleOf(axis, rows));
}

function filterByDrag(event) {
  if (!event?.range) return;
  const scales = parallelScales();
  const { axis, valueAt } = scales[Math.min(Math.max(Math.round((event.range.x[0] + event.range.x[1]) / 2), 0), scales.length - 1)];
  state.filters[axis.key] = event.range.y.map(valueAt).sort((a, b) => a - b);
  setTimeout(drawCharts);
}

function drawParallel() {
  const element = byId("parallel");
  const [rows, scales] = [leaderRows(), parallelScales()];
  const passing = rows.filter(passesFilters);
  const shadeOf = (row) => Math.min(Math.floor(SHADES * scales[0].place(scales[0].axis.values[row])), SHADES - 1);
  const opacity = passing.length > 80 ? 0.35 : 0.65;
  const traces = [
    polylines(rows.filter((row) => !passesFilters(row)), scales, { color: colour("grid"), width: 1 }, { hoverinfo: "skip" }),
    ...Array.from({ length: SHADES }, (_, shade) => {
      const shaded = passing.filter((row) => shadeOf(row) === shade);
      return polylines(shaded, scales, { color: colour(`shade-${shade}`), width: 1.2 }, { opacity });
    }),
    polylines(chosenRows().filter((row) => rows.includes(row)), scales, { color: colour("chosen"), width: 3 }),
  ];
  element.style.minWidth = `${LEAST_AXIS_WIDTH * scales.length}px`;
  const hidden = { visible: false, fixedrange: false };
  const layout = {
    ...baseLayout(element),
    margin: { l: 0, r: 0, t: 0, b: 0 },
    showlegend: false,
    dragmode: "select",
    selectdirection: "d",
    selections: [],
    xaxis: { ...hidden, range: [-0.5, scales.length - 0.5] },
    yaxis: { ...hidden, range: [-0.12, 1.22] },
    annotations: scales.flatMap(axisLabels),
    shapes: scales.flatMap(axisShapes),
  };
  const isNew = !element.on;
  Plotly.react(element, traces, layout, { ...PLOT_CONFIG, showAxisDragHandles: false });
  if (isNew) {
    element.on("plotly_click", (event) => choose(event.points[0].customdata));
    element.on("plotly_selected", filterByDrag);
  }
  const { front } = state.data;
  const isFiltered = Object.keys(state.filters).length > 0;
  const whole = front > rows.length ? `${rows.length} of the front's ${front.toLocaleString("en")} designs` : "Designs on the front";
  byId("parallel-title").textContent = front ? whole : `The ${rows.length} leading designs`;
  byId("filtered").textContent = isFiltered ? `${passing.length} of ${rows.length} pass` : "Drag along an axis to filter.";
  byId("clear-filter").hidden = !isFiltered;
}
