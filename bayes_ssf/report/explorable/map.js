// The map that can be explored. Users' text reaches the page only as textContent.
(() => {
  const byId = (name) => document.getElementById(`map-${name}`);
  const content = JSON.parse(byId("content").textContent);
  const [left, right, bottom, top] = content.box;
  const ARRAYS = { f4: Float32Array, f8: Float64Array, u1: Uint8Array, u2: Uint16Array };
  const NEAR_PIXELS = 12, SLIDER_STEPS = 1000;

  function unpack({ kind, bytes }) {
    const text = atob(bytes), raw = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) raw[i] = text.charCodeAt(i);
    return new ARRAYS[kind](raw.buffer);
  }
  const from = (corner, packed) => Float64Array.from(unpack(packed), (value) => value + corner);
  const steps = Object.fromEntries(Object.entries(content.steps).map(([name, packed]) =>
    [name, name.startsWith("x_") ? from(left, packed) : name.startsWith("y_") ? from(bottom, packed) : unpack(packed)]));
  const values = content.values.map((column) => ({ ...column, data: unpack(column) }));
  const every = Array.from(steps.time.keys());
  const span = (rows, ...columns) => rows.reduce(([low, high], i) =>
    [Math.min(low, ...columns.map((column) => column[i])), Math.max(high, ...columns.map((column) => column[i]))],
    [Infinity, -Infinity]);
  const when = (time) => content.timed
    ? new Date(1000 * time).toISOString().slice(0, 19).replace("T", " ").replace(/:00$/, "") + " UTC"
    : `step ${Math.round(time)}`;
  const rounded = (value) => Number.isNaN(value) ? "none"
    : Math.abs(value) >= 100 ? Math.round(value).toLocaleString("en") : String(Number(value.toPrecision(3)));

  document.body.classList.add("explorable");
  const plot = Bokeh.Plotting.figure({
    sizing_mode: "stretch_width", height: 560, tools: "pan,wheel_zoom,zoom_in,zoom_out", toolbar_location: "above",
    x_range: new Bokeh.Range1d({ start: left, end: right }), y_range: new Bokeh.Range1d({ start: bottom, end: top }),
    x_axis_label: `easting (m${content.system.length && content.system.length < 36 ? ", " + content.system : ""})`,
    y_axis_label: "northing (m)", min_border_left: 80,
  });
  plot.toolbar.logo = null;
  plot.toolbar.active_scroll = plot.toolbar.tools.find((tool) => tool instanceof Bokeh.WheelZoomTool);
  plot.toolbar.active_scroll.zoom_on_axis = false;
  for (const grid of plot.center) grid.visible = false;
  for (const axis of [...plot.below, ...plot.left]) axis.formatter = new Bokeh.BasicTickFormatter({ use_scientific: false });

  const field = (name) => ({ field: name });
  const rasters = content.rasters.map((raster) => plot.image_url({
    url: field("url"), x: left, y: top, w: right - left, h: top - bottom, anchor: "top_left",
    source: new Bokeh.ColumnDataSource({ data: { url: [`data:image/png;base64,${raster.png}`] } }),
  }));
  const drawn = (style) => plot.line({
    x: field("x"), y: field("y"), source: new Bokeh.ColumnDataSource({ data: { x: [], y: [] } }), ...style,
  });
  const lines = content.lines.map((each) => {
    const line = drawn({ line_color: each.colour, line_width: 1 });
    line.data_source.data = { x: from(left, each.x), y: from(bottom, each.y) };
    return line;
  });
  // The slowest state goes on top, or the long steps would hide it.
  const tracks = content.states.toReversed().map((state) => drawn({ line_color: state.colour, line_width: 1 })).reverse();
  const stays = { ...content.stays, x: from(left, content.stays.x), y: from(bottom, content.stays.y) };
  for (const name of ["step", "site", "visit", "size"]) stays[name] = unpack(stays[name]);
  const circles = plot.scatter({
    x: field("x"), y: field("y"), size: field("size"), fill_color: stays.colour, fill_alpha: 0.45, line_color: "white",
    line_width: 0.6, source: new Bokeh.ColumnDataSource({ data: { x: [], y: [], size: [] } }),
  });
  let sites = [];
  const marked = drawn({ line_color: "black", line_width: 4, line_cap: "round" });
  let shown = every;

  function path(rows) {
    const x = [], y = [];
    for (const i of rows) {
      if (x.at(-1) !== steps.x_start[i] || y.at(-1) !== steps.y_start[i]) {
        x.push(NaN, steps.x_start[i]);
        y.push(NaN, steps.y_start[i]);
      }
      x.push(steps.x_end[i]);
      y.push(steps.y_end[i]);
    }
    return { x: Float64Array.from(x), y: Float64Array.from(y) };
  }

  // A circle's area is the time that the steps shown spent at its site.
  function drawSites() {
    const isShown = new Set(shown), found = new Map();
    stays.step.forEach((step, i) => {
      if (!isShown.has(step)) return;
      const site = found.get(stays.site[i]) ?? { number: stays.site[i], x: 0, y: 0, time: 0, visits: new Set() };
      site.time += stays.size[i];
      site.x += (stays.x[i] - site.x) * stays.size[i] / site.time;
      site.y += (stays.y[i] - site.y) * stays.size[i] / site.time;
      site.visits.add(`${steps.animal[step]} ${stays.visit[i]}`);
      found.set(site.number, site);
    });
    sites = [...found.values()].sort((a, b) => b.time - a.time);
    for (const site of sites) site.size = 3 + 17 * Math.sqrt(site.time / sites[0].time);
    circles.data_source.data = Object.fromEntries(["x", "y", "size"].map((name) => [name, sites.map((site) => site[name])]));
  }

  function aboutSite(x, y) {
    const pixel = (plot.x_range.end - plot.x_range.start) / plot.inner_width;
    const site = circles.visible && sites.findLast((each) => Math.hypot(each.x - x, each.y - y) < pixel * each.size / 2);
    const visits = site && `${site.visits.size} visit${site.visits.size > 1 ? "s" : ""}`;
    return site ? [`site ${site.number}: ${rounded(site.time)} ${content.timed ? "hours" : "steps"} in ${visits}`] : [];
  }

  function ofAnimal() {
    const chosen = byId("animal").selectedIndex - 1;
    return chosen < 0 ? every : every.filter((i) => steps.animal[i] === chosen);
  }

  function redraw() {
    const rows = ofAnimal(), [first, last] = span(rows, steps.time);
    const [start, end] = ["from", "to"].map((name) => first + (last - first) * byId(name).value / SLIDER_STEPS)
      .sort((a, b) => a - b);
    shown = rows.filter((i) => steps.time[i] >= start && steps.time[i] <= end);
    tracks.forEach((track, k) => { track.data_source.data = path(shown.filter((i) => steps.state[i] === k)); });
    drawSites();
    marked.data_source.data = path([]);
    const [a, b] = span(shown, steps.time);
    byId("shown").textContent = `${shown.length.toLocaleString("en")} steps${shown.length ? `, ${when(a)} to ${when(b)}` : ""}`;
  }

  // A metre is as long across as up.
  function frame([x0, x1], [y0, y1]) {
    const scale = Math.max((x1 - x0) / plot.inner_width, (y1 - y0) / plot.inner_height, 1e-3);
    plot.x_range.setv({ start: (x0 + x1 - scale * plot.inner_width) / 2, end: (x0 + x1 + scale * plot.inner_width) / 2 });
    plot.y_range.setv({ start: (y0 + y1 - scale * plot.inner_height) / 2, end: (y0 + y1 + scale * plot.inner_height) / 2 });
  }

  function frameShown() {
    const wider = ([low, high]) => [low - (high - low) / 20, high + (high - low) / 20];
    const rows = shown.length ? shown : every;
    frame(wider(span(rows, steps.x_start, steps.x_end)), wider(span(rows, steps.y_start, steps.y_end)));
  }

  function nearest(x, y) {
    let best = -1, least = (NEAR_PIXELS * (plot.x_range.end - plot.x_range.start) / plot.inner_width) ** 2;
    for (const i of shown) {
      const dx = steps.x_end[i] - steps.x_start[i], dy = steps.y_end[i] - steps.y_start[i];
      const px = x - steps.x_start[i], py = y - steps.y_start[i];
      const along = Math.max(0, Math.min(1, (px * dx + py * dy) / (dx * dx + dy * dy) || 0));
      const distance = (px - along * dx) ** 2 + (py - along * dy) ** 2;
      if (distance < least && tracks[steps.state[i]].visible) [best, least] = [i, distance];
    }
    return best;
  }

  function describe({ x, y }) {
    const i = nearest(x, y);
    if (i < 0) return;
    marked.data_source.data = path([i]);
    const state = content.states[steps.state[i]];
    byId("step").textContent = [
      content.animals[steps.animal[i]], when(steps.time[i]),
      state.blind ? state.name : `${state.name}, probability ${steps.percent[i]}%`,
      `length ${rounded(Math.hypot(steps.x_end[i] - steps.x_start[i], steps.y_end[i] - steps.y_start[i]))} m`,
      `turn ${rounded(steps.turn[i])}°`,
      ...values.map(({ name, labels, data }) => `${name} ${labels ? labels[data[i]] || "none" : rounded(data[i])}`),
      ...aboutSite(x, y),
    ].join(" · ");
  }

  function entry(name, colour, renderer) {
    const label = document.createElement("label"), patch = document.createElement("i");
    patch.style.background = colour;
    label.append(patch, name);
    if (renderer) {
      const box = Object.assign(document.createElement("input"), { type: "checkbox", checked: true });
      box.addEventListener("change", () => { renderer.visible = box.checked; });
      label.prepend(box);
    }
    return label;
  }

  function showRaster() {
    const chosen = byId("raster").selectedIndex;
    rasters.forEach((raster, k) => { raster.visible = k === chosen; });
    byId("classes").replaceChildren(...(content.rasters[chosen]?.key ?? []).map(([name, colour]) => entry(name, colour)));
  }

  const option = (name) => Object.assign(document.createElement("option"), { textContent: name });
  byId("animal").append(...["all", ...content.animals].map(option));
  byId("raster").append(...[...content.rasters.map((raster) => raster.name), "none"].map(option));
  byId("animal").parentElement.hidden = content.animals.length < 2;
  byId("raster").parentElement.hidden = !rasters.length;
  byId("key").append(
    ...content.states.map((state, k) => entry(state.name, state.colour, tracks[k])),
    ...(stays.step.length ? [entry("sites", stays.colour, circles)] : []),
    ...content.lines.map((each, k) => entry(each.name, each.colour, lines[k])),
  );
  byId("animal").addEventListener("change", () => { redraw(); frameShown(); });
  byId("raster").addEventListener("change", showRaster);
  byId("frame").addEventListener("click", frameShown);
  for (const name of ["from", "to"]) byId(name).addEventListener("input", redraw);
  for (const name of ["mousemove", "tap"]) plot.js_event_callbacks[name] = [{ execute: describe }];

  showRaster();
  redraw();
  Bokeh.Plotting.show(plot, byId("plot")).then(() => {
    frameShown();
    plot.properties.inner_width.change.connect(() =>
      frame([plot.x_range.start, plot.x_range.end], Array(2).fill((plot.y_range.start + plot.y_range.end) / 2)));
    byId("plot").dataset.ready = "true";
  });
})();
