((root) => {
  const find = (name) => root.querySelector(".mpls-" + name);
  const fit = JSON.parse(root.querySelector('script[type="application/json"]').textContent);
  const unpack = (text, Kind) =>
    new Kind(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
  const scalp = { measured: unpack(fit.measured, Int16Array), fitted: unpack(fit.fitted, Int16Array) };
  const spline = unpack(fit.spline, Float32Array);
  const outline = unpack(fit.outline, Int16Array);
  const sources = unpack(fit.sources, Int16Array);
  const currents = unpack(fit.currents, Uint8Array);
  const nSensors = fit.sensors.length, nSources = sources.length / 3, times = fit.times;
  const slider = find("time"), rows = [...root.querySelectorAll(".mpls-table tbody tr")];
  const BLUE = "#1565c0", MARGIN = 70, GRID = 64;
  const brief = (value) => String(Number(value.toPrecision(2)));
  let chosen = 0;

  function clear(name, caption) {
    const canvas = find(name), pen = canvas.getContext("2d");
    if (caption) canvas.nextElementSibling.textContent = caption;
    pen.clearRect(0, 0, canvas.width, canvas.height);
    pen.font = "22px sans-serif";
    return pen;
  }

  function circle(pen, x, y, radius) {
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
  }

  function line(pen, points, color, width) {
    Object.assign(pen, { strokeStyle: color, lineWidth: width });
    pen.beginPath();
    points.forEach((point) => pen.lineTo(...point));
    pen.stroke();
  }

  // Traces run from -1 to 1, which stands for the limit.
  function drawTraces(pen, traces, limit, frame, color, width) {
    const right = pen.canvas.width - 30, bottom = pen.canvas.height - 34;
    const span = times.at(-1) - times[0] || 1;
    const x = (time) => MARGIN + ((time - times[0]) / span) * (right - MARGIN);
    const y = (value) => 12 + ((1 - value) / 2) * (bottom - 12);
    Object.assign(pen, { fillStyle: "#444", textAlign: "right" });
    for (const level of [-1, 0, 1]) pen.fillText(brief(level * limit), MARGIN - 8, y(level) + 7);
    const decade = 10 ** Math.floor(Math.log10(span / 5));
    const step = decade * [1, 2, 5, 10].find((factor) => span / (decade * factor) <= 6);
    pen.textAlign = "center";
    for (let k = Math.ceil(times[0] / step); k * step <= times.at(-1); k++) {
      line(pen, [[x(k * step), y(1)], [x(k * step), bottom]], "#eee", 2);
      pen.fillText(Number((k * step).toPrecision(6)), x(k * step), bottom + 26);
    }
    for (const trace of traces) line(pen, trace.map((v, k) => [x(times[k]), y(v)]), color, width);
    line(pen, [[x(times[frame]), y(1)], [x(times[frame]), bottom]], "#c62828", 3);
  }

  const butterfly = fit.sensors.map((_, sensor) =>
    times.map((_, frame) => scalp.measured[frame * nSensors + sensor] / 1e4));
  const basis = Array.from({ length: GRID * GRID }, (_, pixel) => {
    const u = (2 * (pixel % GRID) + 1) / GRID - 1, v = 1 - (2 * Math.floor(pixel / GRID) + 1) / GRID;
    return [...fit.sensors.map(([a, b]) => Math.hypot(u - a, v - b) ** 3), 1, u, v];
  });

  function drawScalp(name, frame, limit, caption) {
    const pen = clear(name, caption), size = nSensors + 3, image = new ImageData(GRID, GRID);
    const values = scalp[name].subarray(frame * nSensors, (frame + 1) * nSensors);
    const weights = Array.from({ length: size }, (_, row) =>
      values.reduce((sum, value, k) => sum + value * spline[row * size + k], 0));
    basis.forEach((row, pixel) => {
      const value = row.reduce((sum, entry, k) => sum + entry * weights[k], 0) / limit;
      const end = value > 0 ? [178, 24, 43] : [33, 102, 172], share = Math.min(Math.abs(value), 1);
      image.data.set([...end.map((part) => 250 + share * (part - 250)), 255], 4 * pixel);
    });
    const small = Object.assign(document.createElement("canvas"), { width: GRID, height: GRID });
    small.getContext("2d").putImageData(image, 0, 0);
    pen.save();
    circle(pen, 200, 210, 180);
    pen.clip();
    pen.drawImage(small, 20, 30, 360, 360);
    pen.restore();
    line(pen, [[180, 31], [200, 6], [220, 31]], "#444", 2);
    circle(pen, 200, 210, 180);
    pen.stroke();
    pen.fillStyle = "#222";
    for (const [u, v] of fit.sensors) pen.fillRect(199 + 180 * u, 209 - 180 * v, 3, 3);
  }

  // Each view says which points it shows, and where, at 2.3 pixels a millimetre.
  const views = [
    ["Left", (x) => x <= 0, (x, y, z) => [200 - 2.3 * y, 260 - 2.3 * z]],
    ["From above", () => true, (x, y) => [700 + 2.3 * x, 205 - 2.3 * y]],
    ["Right", (x) => x >= 0, (x, y, z) => [1200 + 2.3 * y, 260 - 2.3 * z]],
  ];

  function drawBrain(frame, local) {
    const now = Array.from(currents.subarray(frame * nSources, (frame + 1) * nSources),
      (value) => (value / 255) ** 2);
    const top = (local && Math.max(...now)) || 1, patch = fit.patches[chosen];
    const pen = clear("brain",
      `Current, from ${brief(top * fit.top / 20)} (yellow) to ${brief(top * fit.top)} nA·m (red).` +
      (patch?.radius ? " The circle holds the patch's true centre nine times in ten." : ""));
    const order = [...now.keys()].filter((k) => now[k] >= top / 20).sort((a, b) => now[a] - now[b]);
    views.forEach(([title, shows, place], view) => {
      const dot = (point, color, radius) => {
        if (!shows(...point)) return;
        pen.fillStyle = color;
        circle(pen, ...place(...point), radius);
        pen.fill();
      };
      for (let k = 0; k < outline.length; k += 3) dot(outline.subarray(k, k + 3), "#8882", 5);
      for (const k of order) {
        const share = now[k] / top, color = `hsl(${55 * (1 - share)} 100% ${72 - 37 * share}%)`;
        dot(sources.subarray(3 * k, 3 * k + 3), color, 1.5 * fit.spacing);
      }
      if (patch && shows(...patch.place)) {
        dot(patch.place, BLUE, 5);
        Object.assign(pen, { strokeStyle: BLUE, lineWidth: 3 });
        circle(pen, ...place(...patch.place), 2.3 * (patch.radius ?? 0));
        pen.stroke();
      }
      Object.assign(pen, { fillStyle: "#444", textAlign: "center" });
      pen.fillText(title, [240, 700, 1160][view], 22);
    });
  }

  function draw() {
    const frame = Number(slider.value), local = find("local").checked, patch = fit.patches[chosen];
    root.querySelector("output").textContent =
      fit.labels?.[frame] ?? `${Number(times[frame].toFixed(1))} ms`;
    const traces = clear("butterfly", `${fit.unit} over time (ms). Drag here, or the slider.`);
    drawTraces(traces, butterfly, fit.limit, frame, "#3338", 1);
    const share = (local && Math.max(...butterfly.map((trace) => Math.abs(trace[frame])))) || 1;
    drawScalp("measured", frame, 1e4 * share, `Measured, ±${brief(share * fit.limit)}`);
    drawScalp("fitted", frame, 1e4 * share);
    drawBrain(frame, local);
    if (!patch) return;
    const limit = Math.max(...patch.course.map(Math.abs));
    const course = clear("course", `Patch ${chosen + 1}, in nA·m. Pick another in the table.`);
    drawTraces(course, [patch.course.map((value) => value / limit)], limit, frame, BLUE, 3);
    rows.forEach((row, k) => row.setAttribute("aria-selected", k === chosen));
  }

  function pick(number) {
    const sizes = fit.patches[number].course.map(Math.abs);
    chosen = number;
    slider.value = sizes.indexOf(Math.max(...sizes));
    draw();
  }

  function drag(event) {
    if (!event.buttons) return;
    const canvas = event.target, x = (event.offsetX / canvas.clientWidth) * canvas.width;
    const time = times[0] + ((x - MARGIN) / (canvas.width - 30 - MARGIN)) * (times.at(-1) - times[0]);
    const gaps = times.map((other) => Math.abs(other - time));
    slider.value = gaps.indexOf(Math.min(...gaps));
    draw();
  }

  rows.forEach((row, number) => {
    row.tabIndex = 0;
    row.onclick = () => pick(number);
    row.onkeydown = (event) => event.key === "Enter" && pick(number);
  });
  find("butterfly").onpointerdown = find("butterfly").onpointermove = drag;
  slider.oninput = find("local").onchange = draw;
  if (fit.labels) {
    // The samples are scalp maps, so there is nothing to draw over time.
    root.classList.add("mpls-still");
    slider.setAttribute("aria-label", "Scalp map");
    slider.hidden = times.length < 2;
  }
  slider.max = times.length - 1;
  slider.value = fit.start;
  if (rows.length) pick(0);
  else draw();
})(document.currentScript.parentElement);
