((root) => {
  const find = (name) => root.querySelector(".mpls-" + name);
  const fit = JSON.parse(root.querySelector('script[type="application/json"]').textContent);
  const unpack = (text, Kind) =>
    new Kind(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
  const scalp = { measured: unpack(fit.measured, Int16Array), fitted: unpack(fit.fitted, Int16Array) };
  const spline = unpack(fit.spline, Float32Array);
  const points = Float32Array.from(unpack(fit.points, Int16Array), (value) => value / 100);
  const pairs = unpack(fit.pairs, Uint16Array);
  const currents = unpack(fit.currents, Uint8Array);
  const nSensors = fit.sensors.length, times = fit.times, nSources = currents.length / times.length;
  const slider = find("time"), rows = [...root.querySelectorAll(".mpls-table tbody tr")];
  const BLUE = "#1565c0", MARGIN = 40, GRID = 64;
  const brief = (value) => String(Number(value.toPrecision(2)));
  const pixel = () => Math.min(devicePixelRatio, 2);
  let chosen = 0, view = fit.views.Top, held = null;

  // Give a canvas the screen's own pixels, and a pen that counts in those of the page.
  function sized(name, caption) {
    const canvas = find(name), pen = canvas.getContext("2d");
    if (caption) canvas.nextElementSibling.textContent = caption;
    canvas.width = (canvas.clientWidth || 300) * pixel();
    canvas.height = (canvas.clientHeight || 150) * pixel();
    pen.scale(pixel(), pixel());
    pen.font = "12px sans-serif";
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
    const right = pen.canvas.width / pixel() - 15, bottom = pen.canvas.height / pixel() - 20;
    const span = times.at(-1) - times[0] || 1;
    const x = (time) => MARGIN + ((time - times[0]) / span) * (right - MARGIN);
    const y = (value) => 12 + ((1 - value) / 2) * (bottom - 12);
    Object.assign(pen, { fillStyle: "#444", textAlign: "right" });
    for (const level of [-1, 0, 1]) pen.fillText(brief(level * limit), MARGIN - 5, y(level) + 4);
    const decade = 10 ** Math.floor(Math.log10(span / 5));
    const step = decade * [1, 2, 5, 10].find((factor) => span / (decade * factor) <= 6);
    pen.textAlign = "center";
    for (let k = Math.ceil(times[0] / step); k * step <= times.at(-1); k++) {
      line(pen, [[x(k * step), y(1)], [x(k * step), bottom]], "#eee", 1);
      pen.fillText(Number((k * step).toPrecision(6)), x(k * step), bottom + 16);
    }
    for (const trace of traces) line(pen, trace.map((v, k) => [x(times[k]), y(v)]), color, width);
    line(pen, [[x(times[frame]), y(1)], [x(times[frame]), bottom]], "#c62828", 1.5);
  }

  const butterfly = fit.sensors.map((_, sensor) =>
    times.map((_, frame) => scalp.measured[frame * nSensors + sensor] / 1e4));
  const basis = Array.from({ length: GRID * GRID }, (_, pixel) => {
    const u = (2 * (pixel % GRID) + 1) / GRID - 1, v = 1 - (2 * Math.floor(pixel / GRID) + 1) / GRID;
    return [...fit.sensors.map(([a, b]) => Math.hypot(u - a, v - b) ** 3), 1, u, v];
  });

  function drawScalp(name, frame, limit, caption) {
    const pen = find(name).getContext("2d"), size = nSensors + 3, image = new ImageData(GRID, GRID);
    if (caption) pen.canvas.nextElementSibling.textContent = caption;
    pen.clearRect(0, 0, 400, 400);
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

  const paint = cortexPainter(find("brain"), points, unpack(fit.triangles, Uint16Array),
    unpack(fit.greys, Uint8Array));
  const colorOf = (share) => share >= fit.shown && fit.colors[Math.round(share * 63)];

  function drawBrain(frame, local) {
    const now = Float32Array.from(currents.subarray(frame * nSources, (frame + 1) * nSources),
      (value) => (value / 255) ** 2);
    const top = (local && Math.max(...now)) || 1, values = new Float32Array(points.length / 3);
    for (let k = 0; k < pairs.length; k += 2)
      values[pairs[k]] = Math.max(values[pairs[k]], now[pairs[k + 1]]);
    const pen = sized("brain"), seen = paint(view, (vertex) => colorOf(values[vertex] / top));
    pen.save();
    pen.resetTransform();
    // Sources in a volume show through the cortex.
    for (const [k, ...place] of fit.deep.sort((a, b) => now[a[0]] - now[b[0]])) {
      const color = view.side * place[0] >= 0 && colorOf(now[k] / top);
      if (!color) continue;
      pen.fillStyle = `rgba(${color},0.6)`;
      circle(pen, ...seen.project(place).slice(0, 2), 0.6 * fit.spacing * seen.scale);
      pen.fill();
    }
    Object.assign(pen, { font: `bold ${14 * pixel()}px sans-serif`, textAlign: "center" });
    fit.patches.forEach((patch, k) => {
      const active = Math.abs(patch.course[frame]) >= Math.max(...patch.course.map(Math.abs)) / 2;
      if ((active || k === chosen) && view.side * patch.place[0] >= 0) drawRadius(pen, seen, k);
    });
    if (Math.abs(seen.right[0]) > 0.5) {
      const at = (side) => pen.canvas.width * (0.5 + 0.4 * side * Math.sign(seen.right[0]));
      pen.fillStyle = "#666";
      pen.fillText("L", at(-1), 20 * pixel());
      pen.fillText("R", at(1), 20 * pixel());
    }
    pen.restore();
    const [low, , high] = find("key").children;
    low.textContent = brief(fit.shown * top * fit.top);
    high.textContent = `${brief(top * fit.top)} nA·m`;
    [...find("views").children].forEach((button) =>
      button.setAttribute("aria-pressed", view === fit.views[button.textContent]));
  }

  function drawRadius(pen, seen, number) {
    const patch = fit.patches[number], at = seen.project(patch.place);
    const radius = (patch.radius ?? 2) * seen.scale, color = number === chosen ? BLUE : "#222";
    Object.assign(pen, { strokeStyle: color, fillStyle: color, lineWidth: 2 * pixel() });
    pen.globalAlpha = patch.onSurface && seen.covered(at) ? 0.25 : 1;
    pen.setLineDash(patch.doubtful ? [5 * pixel(), 4 * pixel()] : []);
    circle(pen, at[0], at[1], radius);
    pen.stroke();
    pen.fillText(number + 1, at[0], at[1] - radius - 4 * pixel());
    pen.globalAlpha = 1;
  }

  function turn(right, down) {
    const tilt = Math.min(Math.max(view.tilt + down, -90), 90);
    view = { turn: view.turn - right, tilt, side: view.side };
    drawBrain(Number(slider.value), find("local").checked);
  }

  function draw() {
    const frame = Number(slider.value), local = find("local").checked, patch = fit.patches[chosen];
    root.querySelector("output").textContent =
      fit.labels?.[frame] ?? `${Number(times[frame].toFixed(1))} ms`;
    const traces = sized("butterfly", `${fit.unit} over time (ms); drag to choose a moment`);
    drawTraces(traces, butterfly, fit.limit, frame, "#3338", 0.6);
    const share = (local && Math.max(...butterfly.map((trace) => Math.abs(trace[frame])))) || 1;
    drawScalp("measured", frame, 1e4 * share, `Measured ${fit.unit}, ±${brief(share * fit.limit)}`);
    drawScalp("fitted", frame, 1e4 * share);
    drawBrain(frame, local);
    if (!patch) return;
    const limit = Math.max(...patch.course.map(Math.abs));
    const course = sized("course", `Patch ${chosen + 1} (nA·m); pick another in the table`);
    drawTraces(course, [patch.course.map((value) => value / limit)], limit, frame, BLUE, 1.5);
    rows.forEach((row, k) => row.setAttribute("aria-selected", k === chosen));
  }

  function pick(number) {
    const sizes = fit.patches[number].course.map(Math.abs);
    chosen = number;
    view = fit.views[fit.patches[number].view];
    slider.value = sizes.indexOf(Math.max(...sizes));
    draw();
  }

  function drag(event) {
    if (!event.buttons) return;
    const share = (event.offsetX - MARGIN) / (event.target.clientWidth - 15 - MARGIN);
    const time = times[0] + share * (times.at(-1) - times[0]);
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
  for (const name of Object.keys(fit.views)) {
    const button = Object.assign(document.createElement("button"), { textContent: name });
    button.onclick = () => {
      view = fit.views[name];
      draw();
    };
    find("views").append(button);
  }
  Object.assign(find("brain"), {
    onpointerdown: (event) => {
      held = event;
      event.target.setPointerCapture(event.pointerId);
    },
    onpointermove: (event) => {
      if (!event.buttons || !held) return;
      turn((event.clientX - held.clientX) / 2, (event.clientY - held.clientY) / 2);
      held = event;
    },
    onlostpointercapture: () => (held = null),
    onkeydown: (event) => {
      const steps = { ArrowLeft: [-15, 0], ArrowRight: [15, 0], ArrowUp: [0, -15], ArrowDown: [0, 15] };
      if (!(event.key in steps)) return;
      event.preventDefault();
      turn(...steps[event.key]);
    },
  });
  const shades = fit.colors.slice(Math.round(63 * fit.shown)).map((color) => `rgb(${color})`);
  find("key").children[1].style.background = `linear-gradient(to right, ${shades})`;
  find("legend").textContent = "Current, on the template's cortex. Drag it to turn it. " +
    (fit.patches[0]?.radius ? "A circle holds its patch's true centre nine times in ten; " +
      "it is dashed if the patch is in doubt, and pale if hidden." : "");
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
  new ResizeObserver(draw).observe(root);
})(document.currentScript.parentElement);
