// The interactive part of the report. report.py writes its data into the page as JSON.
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
  const twoDigits = (value) => String(Number(value.toPrecision(2)));
  const pixelRatio = () => Math.min(devicePixelRatio, 2);
  let chosen = 0, view = fit.views.Top;

  // Size a canvas to the screen's resolution, and return a context that draws in CSS pixels.
  function prepareCanvas(name, caption) {
    const canvas = find(name), ctx = canvas.getContext("2d");
    if (caption) canvas.nextElementSibling.textContent = caption;
    canvas.width = (canvas.clientWidth || 300) * pixelRatio();
    canvas.height = (canvas.clientHeight || 150) * pixelRatio();
    ctx.scale(pixelRatio(), pixelRatio());
    ctx.font = "12px sans-serif";
    return ctx;
  }

  function circle(ctx, x, y, radius) {
    ctx.beginPath();
    ctx.arc(x, y, radius, 0, 2 * Math.PI);
  }

  function line(ctx, points, color, width) {
    Object.assign(ctx, { strokeStyle: color, lineWidth: width });
    ctx.beginPath();
    points.forEach((point) => ctx.lineTo(...point));
    ctx.stroke();
  }

  // The traces are scaled to lie between -1 and 1; `limit` is the true value at 1.
  function drawTraces(ctx, traces, limit, frame, color, width, error) {
    const right = ctx.canvas.width / pixelRatio() - 15, bottom = ctx.canvas.height / pixelRatio() - 20;
    const span = times.at(-1) - times[0] || 1;
    const x = (time) => MARGIN + ((time - times[0]) / span) * (right - MARGIN);
    const y = (value) => 12 + ((1 - value) / 2) * (bottom - 12);
    Object.assign(ctx, { fillStyle: "#444", textAlign: "right" });
    for (const level of [-1, 0, 1]) ctx.fillText(twoDigits(level * limit), MARGIN - 5, y(level) + 4);
    const decade = 10 ** Math.floor(Math.log10(span / 5));
    const step = decade * [1, 2, 5, 10].find((factor) => span / (decade * factor) <= 6);
    ctx.textAlign = "center";
    for (let k = Math.ceil(times[0] / step); k * step <= times.at(-1); k++) {
      line(ctx, [[x(k * step), y(1)], [x(k * step), bottom]], "#eee", 1);
      ctx.fillText(Number((k * step).toPrecision(6)), x(k * step), bottom + 16);
    }
    if (error) {
      const edge = (sign) => traces[0].map((v, k) => [x(times[k]), y(v + sign * error[k])]);
      line(ctx, [...edge(1), ...edge(-1).reverse()], "#0000", 1);
      ctx.fillStyle = color + "30";
      ctx.fill();
    }
    for (const trace of traces) line(ctx, trace.map((v, k) => [x(times[k]), y(v)]), color, width);
    line(ctx, [[x(times[frame]), y(1)], [x(times[frame]), bottom]], "#c62828", 1.5);
  }

  const butterfly = fit.sensors.map((_, sensor) =>
    times.map((_, frame) => scalp.measured[frame * nSensors + sensor] / 1e4));
  const basis = Array.from({ length: GRID * GRID }, (_, pixel) => {
    const u = (2 * (pixel % GRID) + 1) / GRID - 1, v = 1 - (2 * Math.floor(pixel / GRID) + 1) / GRID;
    return [...fit.sensors.map(([a, b]) => Math.hypot(u - a, v - b) ** 3), 1, u, v];
  });

  function drawScalp(name, frame, limit, caption) {
    const ctx = find(name).getContext("2d"), size = nSensors + 3, image = new ImageData(GRID, GRID);
    if (caption) ctx.canvas.nextElementSibling.textContent = caption;
    ctx.clearRect(0, 0, 400, 400);
    const values = scalp[name].subarray(frame * nSensors, (frame + 1) * nSensors);
    const weights = Array.from({ length: size }, (_, row) =>
      values.reduce((sum, value, k) => sum + value * spline[row * size + k], 0));
    basis.forEach((row, pixel) => {
      const value = row.reduce((sum, entry, k) => sum + entry * weights[k], 0) / limit;
      const end = value > 0 ? [178, 24, 43] : [33, 102, 172], fraction = Math.min(Math.abs(value), 1);
      image.data.set([...end.map((part) => 250 + fraction * (part - 250)), 255], 4 * pixel);
    });
    const small = Object.assign(document.createElement("canvas"), { width: GRID, height: GRID });
    small.getContext("2d").putImageData(image, 0, 0);
    ctx.save();
    circle(ctx, 200, 210, 180);
    ctx.clip();
    ctx.drawImage(small, 20, 30, 360, 360);
    ctx.restore();
    line(ctx, [[180, 31], [200, 6], [220, 31]], "#444", 2);
    circle(ctx, 200, 210, 180);
    ctx.stroke();
    ctx.fillStyle = "#222";
    for (const [u, v] of fit.sensors) ctx.fillRect(199 + 180 * u, 209 - 180 * v, 3, 3);
  }

  const paint = cortexPainter(find("brain"), points, unpack(fit.triangles, Uint16Array),
    unpack(fit.greys, Uint8Array), fit.leftTriangles, fit.centre);
  const colorOf = (fraction) =>
    fraction >= fit.threshold && fit.colors[Math.round(Math.min(fraction, 1) * 63)];

  function drawBrain(frame, rescale) {
    const now = Float32Array.from(currents.subarray(frame * nSources, (frame + 1) * nSources),
      (value) => fit.tops[frame] * (value / 255) ** 2);
    // The colours follow the chosen patch, so that a weak one is painted too.
    const top = (rescale && fit.tops[frame]) || fit.patches[chosen]?.height || 1;
    const values = new Float32Array(points.length / 3);
    for (let k = 0; k < pairs.length; k += 2)
      values[pairs[k]] = Math.max(values[pairs[k]], now[pairs[k + 1]]);
    const ctx = prepareCanvas("brain"), colors = (vertex) => colorOf(values[vertex] / top);
    let camera = paint(view, colors);
    // A patch in a deep fold is hidden from every side, so its own view opens the fold.
    const { place, onSurface, view: own } = fit.patches[chosen] ?? {};
    const buried = onSurface && view === fit.views[own] && camera.covered(camera.project(place));
    if (buried) camera = paint(view, colors, place);
    find("cut").hidden = !buried;
    ctx.save();
    ctx.resetTransform();
    // The sources of a volume show through the cortex, but only those in the nearer half.
    const shows = (place) =>
      view.side ? view.side * place[0] >= 0 : camera.behindCentre(place) <= fit.beyondCentre;
    for (const [k, ...place] of fit.deep.sort((a, b) => now[a[0]] - now[b[0]])) {
      const color = shows(place) && colorOf(now[k] / top);
      if (!color) continue;
      ctx.fillStyle = `rgba(${color},0.6)`;
      circle(ctx, ...camera.project(place).slice(0, 2), 0.6 * fit.spacing * camera.scale);
      ctx.fill();
    }
    Object.assign(ctx, { font: `bold ${14 * pixelRatio()}px sans-serif`, textAlign: "center" });
    fit.patches.forEach((patch, k) => {
      const active = Math.abs(patch.course[frame]) >= Math.max(...patch.course.map(Math.abs)) / 2;
      const hidden = patch.onSurface ? camera.covered(camera.project(patch.place)) : !shows(patch.place);
      if ((active || k === chosen) && view.side * patch.place[0] >= 0)
        drawConfidenceCircle(ctx, camera, k, hidden);
    });
    ctx.fillStyle = "#666";
    for (const [letter, x, y] of sideLetters(camera)) ctx.fillText(letter, ctx.canvas.width * x, ctx.canvas.height * y);
    ctx.restore();
    const [low, , high] = find("brain-key").children;
    low.textContent = twoDigits(fit.threshold * top);
    high.textContent = `${fit.tops[frame] > 1.05 * top ? "≥ " : ""}${twoDigits(top)} nA·m`;
    [...find("views").children].forEach((button) =>
      button.setAttribute("aria-pressed", view === fit.views[button.textContent]));
  }

  // Return each hemisphere's letter with its place in the picture. A side view shows only one.
  function sideLetters(camera) {
    if (view.side || Math.abs(camera.eye[0]) > 0.95)
      return [[(view.side || camera.eye[0]) < 0 ? "L" : "R", 0.1, 0.08]];
    const [middle, right] = [0, 1].map((x) => camera.project([fit.centre[0] + x, ...fit.centre.slice(1)]));
    const angle = Math.atan2(right[1] - middle[1], right[0] - middle[0]);
    const across = 0.42 * Math.cos(angle), down = 0.46 * Math.sin(angle);
    return [["L", 0.5 - across, 0.515 - down], ["R", 0.5 + across, 0.515 + down]];
  }

  function drawConfidenceCircle(ctx, camera, number, hidden) {
    const patch = fit.patches[number], at = camera.project(patch.place);
    const radius = (patch.radius ?? 2) * camera.scale, color = number === chosen ? BLUE : "#222";
    Object.assign(ctx, { strokeStyle: color, fillStyle: color, lineWidth: 2 * pixelRatio() });
    ctx.globalAlpha = hidden ? 0.25 : 1;
    ctx.setLineDash(patch.improbable ? [5 * pixelRatio(), 4 * pixelRatio()] : []);
    circle(ctx, at[0], at[1], radius);
    ctx.stroke();
    ctx.fillText(number + 1, at[0], at[1] - radius - 4 * pixelRatio());
    ctx.globalAlpha = 1;
  }

  function turn(right, down) {
    const tilt = Math.min(Math.max(view.tilt + down, -90), 90);
    view = { turn: view.turn - right, tilt, side: view.side };
    drawBrain(Number(slider.value), find("rescale").checked);
  }

  function draw() {
    const frame = Number(slider.value), rescale = find("rescale").checked, patch = fit.patches[chosen];
    const now = fit.labels?.[frame] ?? `${Number(times[frame].toFixed(1))} ms`;
    root.querySelector("output").textContent = now;
    slider.setAttribute("aria-valuetext", now);
    const traces = prepareCanvas("butterfly", `${fit.unit} over time (ms); drag to choose a time`);
    drawTraces(traces, butterfly, fit.limit, frame, "#3338", 0.6);
    const fraction = (rescale && Math.max(...butterfly.map((trace) => Math.abs(trace[frame])))) || 1;
    drawScalp("measured", frame, 1e4 * fraction, "Measured");
    const [low, , high] = find("scalp-key").children, end = twoDigits(fraction * fit.limit);
    low.textContent = `−${end}`;
    high.textContent = `${end} ${fit.unit.match(/\((.*)\)/)[1]}`;
    const shares = Object.entries(fit.shares).map(([name, share]) => `${name} ${share[frame]}%`);
    find("shares").lastChild.textContent =
      `The power of the measured map above divides into: ${shares.join(", ")}.`;
    drawScalp("fitted", frame, 1e4 * fraction);
    drawBrain(frame, rescale);
    if (!patch) return;
    const limit = Math.max(...patch.course.map((value, k) => Math.abs(value) + (patch.error?.[k] ?? 0)));
    const band = patch.error ? " ± standard error" : "", scaled = (values) => values?.map((v) => v / limit);
    const course = prepareCanvas("course", `Dipole moment of patch ${chosen + 1}${band} (nA·m) over time (ms)`);
    drawTraces(course, [scaled(patch.course)], limit, frame, BLUE, 1.5, scaled(patch.error));
    rows.forEach((row, k) => row.setAttribute("aria-selected", k === chosen));
  }

  function pick(number, frame) {
    chosen = number;
    view = fit.views[fit.patches[number].view];
    slider.value = frame;
    draw();
  }

  // Call back while a pointer drags. A finger must first move sideways, or it is scrolling the page.
  function onDrag(element, moved) {
    let last = null, dragging = false;
    element.onpointerdown = (event) => {
      last = event;
      dragging = event.pointerType !== "touch";
      element.setPointerCapture(event.pointerId);
      if (dragging) moved(event, 0, 0);
    };
    element.onpointermove = (event) => {
      if (!last) return;
      const right = event.clientX - last.clientX, down = event.clientY - last.clientY;
      dragging ||= Math.abs(right) > Math.max(Math.abs(down), 8);
      if (!dragging) return;
      last = event;
      moved(event, right, down);
    };
    element.onlostpointercapture = () => (last = null);
  }

  function chooseTime(event) {
    const fraction = (event.offsetX - MARGIN) / (event.target.clientWidth - 15 - MARGIN);
    const time = times[0] + fraction * (times.at(-1) - times[0]);
    const gaps = times.map((other) => Math.abs(other - time));
    slider.value = gaps.indexOf(Math.min(...gaps));
    draw();
  }

  let playing = null;
  function playOrPause() {
    clearInterval(playing);
    playing = !playing && setInterval(() => {
      slider.value = (Number(slider.value) + 1) % times.length;
      draw();
    }, 80);
    find("play").textContent = playing ? "Pause" : "Play";
  }

  function layOutTable() {
    const table = find("table"), frame = table.firstElementChild;
    table.classList.remove("mpls-cards");
    table.classList.toggle("mpls-cards", frame.scrollWidth > frame.clientWidth);
  }

  find("play").onclick = playOrPause;
  addEventListener("keydown", (event) => {
    const alone = event.target === document.body && document.querySelectorAll(".mpls-explorer").length === 1;
    const own = root.contains(event.target) && !event.target.matches("button, summary, [type=checkbox]");
    if (event.key !== " " || fit.labels || !(alone || own)) return;
    event.preventDefault();
    playOrPause();
  });
  const headings = [...root.querySelectorAll(".mpls-table th")].map((cell) => cell.textContent);
  rows.forEach((row, number) => {
    [...row.cells].forEach((cell, k) => (cell.dataset.label = headings[k]));
    row.tabIndex = 0;
    row.onclick = () => {
      pick(number, fit.patches[number].frame);
      if (getSelection().isCollapsed) find("brain").scrollIntoView({ block: "nearest" });
    };
    row.addEventListener("keydown", (event) => event.key === "Enter" && row.click());
  });
  onDrag(find("butterfly"), chooseTime);
  find("butterfly").onclick = chooseTime;
  for (const name of Object.keys(fit.views)) {
    const button = Object.assign(document.createElement("button"), { textContent: name });
    button.onclick = () => {
      view = fit.views[name];
      draw();
    };
    find("views").append(button);
  }
  onDrag(find("brain"), (_, right, down) => (right || down) && turn(right / 2, down / 2));
  find("brain").onkeydown = (event) => {
    const steps = { ArrowLeft: [-15, 0], ArrowRight: [15, 0], ArrowUp: [0, -15], ArrowDown: [0, 15] };
    if (!(event.key in steps)) return;
    event.preventDefault();
    turn(...steps[event.key]);
  };
  const shades = fit.colors.slice(Math.round(63 * fit.threshold)).map((color) => `rgb(${color})`);
  find("brain-key").children[1].style.background = `linear-gradient(to right, ${shades})`;
  const hasRadius = fit.patches[0]?.radius;
  find("legend").textContent = `Estimated current on ${fit.cortex}. A colour is the dipole moment of one source point, ` +
    `and a patch's moment is the sum over its points. Drag the brain to turn it. ` +
    (rows.length ? "Click a row of the table to see its patch, whose peak sets the colour scale. " : "") +
    (fit.deep.length ? "Only the nearer half of the volume is drawn. " : "") +
    (hasRadius ? "A circle shows a patch's confidence radius. It is dashed if the patch's " +
      "probability is below 0.5, and pale if the patch is hidden in this view." : "");
  slider.oninput = find("rescale").onchange = draw;
  if (fit.labels) {
    // The samples are scalp maps, so there is nothing to draw over time.
    root.classList.add("mpls-still");
    slider.setAttribute("aria-label", "Scalp map");
    slider.hidden = times.length < 2;
  }
  slider.max = times.length - 1;
  slider.value = fit.start;
  if (rows.length) pick(0, fit.patches[0].frame);
  else draw();
  addEventListener("pageshow", draw); // a browser may restore the controls on going back
  new ResizeObserver(draw).observe(root);
  addEventListener("resize", layOutTable);
  layOutTable();
})(document.currentScript.parentElement);
