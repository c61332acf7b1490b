// Draws a mesh with a depth buffer on a plain canvas, so that it needs no WebGL.
function cortexPainter(canvas, points, triangles, greys, leftTriangles, centre) {
  const count = greys.length, normals = new Float32Array(3 * count);
  for (let t = 0; t < triangles.length; t += 3) {
    const [a, b, c] = [0, 1, 2].map((k) => 3 * triangles[t + k]);
    for (let k = 0; k < 3; k++) {
      const i = (k + 1) % 3, j = (k + 2) % 3;
      const part = (points[b + i] - points[a + i]) * (points[c + j] - points[a + j]) -
        (points[b + j] - points[a + j]) * (points[c + i] - points[a + i]);
      for (const corner of [a, b, c]) normals[corner + k] += part;
    }
  }
  const dot = (axis, values, at) =>
    axis[0] * values[at] + axis[1] * values[at + 1] + axis[2] * values[at + 2];

  // `colorOf` gives a vertex's red, green and blue, or nothing where there is no activity.
  // If `opened` is a place, the cortex in front of it is cut away.
  return function paint({ turn, tilt, side }, colorOf, opened) {
    const { width, height } = canvas, scale = Math.min(width, height) / 186;
    const [a, b] = [turn, tilt].map((degrees) => (degrees * Math.PI) / 180), { sin, cos } = Math;
    const right = [cos(a), sin(a), 0], up = [-sin(a) * sin(b), cos(a) * sin(b), cos(b)];
    const eye = [sin(a) * cos(b), -cos(a) * cos(b), sin(b)];
    const toLight = eye.map((part, k) => 0.9 * part + 0.35 * up[k] - 0.25 * right[k]);
    const project = (values, at = 0) => [
      width / 2 + scale * (dot(right, values, at) - dot(right, centre, 0)),
      height / 2 - scale * (dot(up, values, at) - dot(up, centre, 0)),
      dot(eye, values, at),
    ];
    const screen = new Float32Array(3 * count), colors = new Float32Array(3 * count);
    for (let v = 0; v < count; v++) {
      const at = 3 * v, size = Math.hypot(normals[at], normals[at + 1], normals[at + 2]);
      const light = Math.max(dot(toLight, normals, at) / size, 0), color = colorOf(v);
      screen.set(project(points, at), at);
      for (let k = 0; k < 3; k++)
        colors[at + k] = color ? color[k] * (0.7 + 0.3 * light) : greys[v] * (0.4 + 0.65 * light);
    }
    const image = new ImageData(width, height), pixels = image.data;
    const depths = new Float32Array(width * height).fill(-1e3);
    const hole = opened && project(opened);
    const half = 3 * leftTriangles, end = side < 0 ? half : triangles.length;
    for (let t = side > 0 ? half : 0; t < end; t += 3) {
      const p = 3 * triangles[t], q = 3 * triangles[t + 1], r = 3 * triangles[t + 2];
      const x0 = screen[p], y0 = screen[p + 1], x1 = screen[q] - x0, y1 = screen[q + 1] - y0;
      const x2 = screen[r] - x0, y2 = screen[r + 1] - y0, area = x1 * y2 - x2 * y1;
      if (area >= 0) continue; // it faces away
      if (hole && screen[p + 2] > hole[2] + 6 && Math.hypot(x0 - hole[0], y0 - hole[1]) < 20 * scale) continue;
      const left = Math.max(Math.ceil(x0 + Math.min(0, x1, x2)), 0);
      const top = Math.max(Math.ceil(y0 + Math.min(0, y1, y2)), 0);
      const last = Math.min(x0 + Math.max(0, x1, x2), width - 1);
      const bottom = Math.min(y0 + Math.max(0, y1, y2), height - 1);
      for (let y = top; y <= bottom; y++)
        for (let x = left; x <= last; x++) {
          const v = ((x - x0) * y2 - x2 * (y - y0)) / area;
          const w = (x1 * (y - y0) - (x - x0) * y1) / area, u = 1 - v - w, at = y * width + x;
          const depth = u * screen[p + 2] + v * screen[q + 2] + w * screen[r + 2];
          if (Math.min(u, v, w) < -1e-4 || depth < depths[at]) continue;
          depths[at] = depth;
          for (let k = 0; k < 3; k++)
            pixels[4 * at + k] = u * colors[p + k] + v * colors[q + k] + w * colors[r + k];
          pixels[4 * at + 3] = 255;
        }
    }
    canvas.getContext("2d").putImageData(image, 0, 0);
    const covered = ([x, y, depth]) => depths[Math.round(y) * width + Math.round(x)] > depth + 10;
    const behindCentre = (place) => dot(eye, centre, 0) - dot(eye, place, 0);
    return { project, covered, behindCentre, scale, right, eye };
  };
}
