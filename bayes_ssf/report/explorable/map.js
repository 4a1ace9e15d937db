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
    sizing_mode: "stretch_width", height: Math.min(560, Math.round(0.7 * innerHeight)), tools: "pan", toolbar_location: null,
    x_range: new Bokeh.Range1d({ start: left, end: right }), y_range: new Bokeh.Range1d({ start: bottom, end: top }),
    x_axis_label: `easting (m${content.system.length && content.system.length < 36 ? ", " + content.system : ""})`,
    y_axis_label: "northing (m)", min_border_left: 80,
  });
  // A finger scrolls the page, until the map is tapped.
  const isTouched = matchMedia("(pointer: coarse)").matches;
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
  const placed = ({ x, y }) => new Bokeh.ColumnDataSource({ data: { x: from(left, x), y: from(bottom, y) } });
  const lines = content.lines.map((each) => drawn({ line_color: each.colour, line_width: 1, source: placed(each) }));
  // The slowest state goes on top, or the long steps would hide it.
  const tracks = content.states.toReversed().map((state) => drawn({ line_color: state.colour, line_width: 1 })).reverse();
  const stays = { ...content.stays, x: from(left, content.stays.x), y: from(bottom, content.stays.y) };
  for (const name of ["step", "site", "visit", "size"]) stays[name] = unpack(stays[name]);
  const circles = plot.scatter({
    x: field("x"), y: field("y"), size: field("size"), fill_color: stays.colour, fill_alpha: 0.45, line_color: "white",
    line_width: 0.6, source: new Bokeh.ColumnDataSource({ data: { x: [], y: [], size: [] } }),
  });
  const points = content.lines.map((each) => plot.scatter({
    x: field("x"), y: field("y"), marker: "triangle", size: 11, fill_color: each.colour, line_color: "white",
    source: placed(each.points),
  }));
  let sites = [];
  const marked = drawn({ line_color: "black", line_width: 4, line_cap: "round" });
  const [first, last] = span(every, steps.time), hint = byId("step").textContent;
  const period = { from: first, to: last }, typed = { from: byId("first"), to: byId("last") };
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
    const [start, end] = [period.from, period.to].sort((a, b) => a - b);
    byId("step").textContent = hint;
    shown = ofAnimal().filter((i) => steps.time[i] >= start && steps.time[i] <= end);
    tracks.forEach((track, k) => { track.data_source.data = path(shown.filter((i) => steps.state[i] === k)); });
    drawSites();
    marked.data_source.data = path([]);
    const [a, b] = span(shown, steps.time);
    byId("shown").textContent = `${shown.length.toLocaleString("en")} steps${shown.length ? `, ${when(a)} to ${when(b)}` : " in this period"}`;
  }

  // A day that is typed is included whole.
  const DAY = 86400, asTyped = (time) => content.timed ? when(time).slice(0, 10) : Math.round(time);
  function whenTyped(name) {
    const time = content.timed ? typed[name].valueAsNumber / 1000 + (name === "to" ? DAY - 1 : 0) : typed[name].valueAsNumber;
    period[name] = Number.isNaN(time) ? { from: first, to: last }[name] : time;
    byId(name).value = SLIDER_STEPS * (period[name] - first) / (last - first);
    redraw();
  }

  function whenSlid(name) {
    period[name] = first + (last - first) * byId(name).value / SLIDER_STEPS;
    typed[name].value = asTyped(period[name]);
    redraw();
  }

  // The view is a centre and the metres in a pixel, the same across as up. It cannot leave the data, nor shrink them
  // to a dot. A map that is not laid out, as in print, keeps its view.
  const view = { x: (left + right) / 2, y: (bottom + top) / 2, scale: 1 };
  let pointer;
  const scaleFor = (width, height) => Math.max(width / plot.inner_width, height / plot.inner_height);
  const within = (value, low, high) => Math.max(low, Math.min(high, value));
  const allowed = (scale) => within(scale, 0.02, Math.max(2 * scaleFor(right - left, top - bottom), 0.02));

  function look(x, y, scale) {
    if (!(plot.inner_width > 0 && plot.inner_height > 0 && byId("plot").offsetWidth && Number.isFinite(x + y + scale))) return;
    Object.assign(view, { x: within(x, left, right), y: within(y, bottom, top), scale: allowed(scale) });
    const [across, up] = [plot.inner_width, plot.inner_height].map((pixels) => view.scale * pixels / 2);
    plot.x_range.setv({ start: view.x - across, end: view.x + across });
    plot.y_range.setv({ start: view.y - up, end: view.y + up });
  }

  function zoom(factor, round = view) {
    const ratio = allowed(factor * view.scale) / view.scale;
    look(round.x + ratio * (view.x - round.x), round.y + ratio * (view.y - round.y), ratio * view.scale);
  }

  const frame = ([x0, x1], [y0, y1]) => look((x0 + x1) / 2, (y0 + y1) / 2, scaleFor(x1 - x0, y1 - y0));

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
    pointer = { x, y };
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

  function entry(name, colour, ...renderers) {
    const label = document.createElement("label"), patch = document.createElement("i");
    patch.style.background = colour;
    label.append(patch, name);
    if (renderers.length) {
      const box = Object.assign(document.createElement("input"), { type: "checkbox", checked: true });
      box.addEventListener("change", () => { for (const each of renderers) each.visible = box.checked; });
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
    ...content.lines.map((each, k) => entry(each.name, each.colour, lines[k], points[k])),
  );
  byId("animal").addEventListener("change", () => { redraw(); frameShown(); });
  byId("raster").addEventListener("change", showRaster);
  byId("frame").addEventListener("click", frameShown);
  for (const name of ["from", "to"]) {
    Object.assign(typed[name], { type: content.timed ? "date" : "number", value: asTyped(period[name]) });
    typed[name].addEventListener("change", () => whenTyped(name));
    byId(name).addEventListener("input", () => whenSlid(name));
  }
  byId("in").addEventListener("click", () => zoom(1 / 1.5));
  byId("out").addEventListener("click", () => zoom(1.5));
  byId("plot").addEventListener("wheel", (event) => {
    event.stopPropagation();
    if (!(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    zoom(Math.exp(Math.max(-0.5, Math.min(0.5, event.deltaY / 300))), pointer);
  }, { capture: true, passive: false });
  byId("plot").addEventListener("pointerdown", () => byId("plot").focus({ preventScroll: true }), { capture: true });
  byId("plot").addEventListener("keydown", (event) => {
    const way = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] }[event.key];
    const factor = { "+": 1 / 1.5, "=": 1 / 1.5, "-": 1.5 }[event.key];
    if (!(way || factor) || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    if (factor) zoom(factor);
    else look(view.x + 80 * way[0] * view.scale, view.y + 80 * way[1] * view.scale, view.scale);
  });
  plot.js_event_callbacks.panend = [{
    execute: () => look((plot.x_range.start + plot.x_range.end) / 2, (plot.y_range.start + plot.y_range.end) / 2, view.scale),
  }];
  for (const name of ["mousemove", "tap"]) plot.js_event_callbacks[name] = [{ execute: describe }];

  showRaster();
  redraw();
  if (isTouched) {
    const cover = byId("plot").appendChild(Object.assign(document.createElement("div"), { id: "map-cover", textContent: "Tap to move the map" }));
    cover.addEventListener("click", () => { cover.hidden = true; });
    byId("plot").addEventListener("blur", () => { cover.hidden = false; });
  }
  Bokeh.Plotting.show(plot, byId("plot")).then((drawing) => {
    frameShown();
    for (const size of ["inner_width", "inner_height"]) plot.properties[size].change.connect(() => look(view.x, view.y, view.scale));
    byId("save").addEventListener("click", () => {
      const href = drawing.export().canvas.toDataURL("image/png");
      Object.assign(document.createElement("a"), { href, download: "map.png" }).click();
    });
    byId("plot").dataset.ready = "true";
  });
})();
