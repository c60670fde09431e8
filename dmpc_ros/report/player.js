// The attitude in three dimensions, from the scene of player.py. It is drawn on a plain canvas, since
// Plotly's 3D plots need WebGL, which remote desktops and headless browsers often lack.
function startPlayer(scene, section) {
  const PLAY_SECONDS = 15, BODY_SIZE = 0.17;
  const part = name => section.querySelector(`.${name}`);
  const canvas = part("globe"), pen = canvas.getContext("2d"), slider = part("seek"), button = part("play");
  const times = scene.time, first = times[0], last = times.at(-1), silent = new Set(scene.silent);

  const range = (count, make) => Array.from({length: count}, (_, i) => make(i));
  const dot = (a, b) => a.reduce((sum, value, i) => sum + value * b[i], 0);
  const cross = (a, b) => range(3, i => a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3]);
  const scaled = (a, factor) => a.map(value => value * factor);
  const sum = (...vectors) => vectors.reduce((a, b) => a.map((value, i) => value + b[i]));
  const unit = a => scaled(a, 1 / Math.hypot(...a));
  const AXES = range(3, i => range(3, j => +(i === j)));

  function rotate(q, vector) {
    const twice = scaled(cross(q, vector), 2);
    return sum(vector, scaled(twice, q[3]), cross(q, twice));
  }

  function circle(centre, angle) {
    const u = unit(cross(centre, AXES[Math.abs(centre[0]) < 0.7 ? 0 : 1])), v = cross(centre, u);
    const around = turn => sum(scaled(u, Math.cos(turn)), scaled(v, Math.sin(turn)));
    return range(73, i => sum(scaled(centre, Math.cos(angle)), scaled(around(i * Math.PI / 36), Math.sin(angle))));
  }

  const sixth = Math.PI / 6;
  const graticule = [
    ...range(5, i => circle(AXES[2], (i + 1) * sixth)),
    ...range(6, i => circle([Math.cos(i * sixth), Math.sin(i * sixth), 0], 3 * sixth)),
  ];
  const paths = scene.axes.map(axis => scene.attitude.map(q => rotate(q, axis.vector)));
  let now = first, playing = null, longitude = Math.atan2(scene.eye[1], scene.eye[0]), latitude = Math.asin(scene.eye[2]);
  let eye, right, up, radius;

  // The frame at or before `now`, and the attitude on the way to the next.
  function moment() {
    const frame = Math.max(times.findLastIndex(time => time <= now), 0), q = scene.attitude[frame];
    if (now === times[frame]) return {frame, q};
    const next = scene.attitude[frame + 1], share = (now - times[frame]) / (times[frame + 1] - times[frame]);
    if (silent.has(frame)) return {frame, q: scaled(q, NaN)};
    return {frame, q: unit(sum(scaled(q, 1 - share), scaled(next, dot(q, next) < 0 ? -share : share)))};
  }

  const onScreen = point => [radius * dot(point, right), -radius * dot(point, up)];
  const isNear = point => dot(point, eye) >= 0;

  function paint(color, alpha, width, trace) {
    Object.assign(pen, {strokeStyle: color, fillStyle: color, globalAlpha: alpha, lineWidth: width || 1});
    pen.beginPath();
    trace();
    width ? pen.stroke() : pen.fill();
  }

  function polygon(points) {
    points.forEach((point, i) => i ? pen.lineTo(...onScreen(point)) : pen.moveTo(...onScreen(point)));
  }

  // The stretches of a curve that lie on one side of the sphere.
  function curve(points, near, breaks = new Set()) {
    let down = false;
    points.forEach((point, i) => {
      if (!Number.isFinite(point[0])) return down = false;
      if (down) pen.lineTo(...onScreen(point));
      else pen.moveTo(...onScreen(point));
      down = isNear(point) === near && !breaks.has(i);
    });
  }

  function label(text, point, color, alpha = 1, lift = 0) {
    const [x, y] = onScreen(point);
    Object.assign(pen, {strokeStyle: "white", fillStyle: color, globalAlpha: alpha, lineWidth: 3});
    pen.strokeText(text, x, y - lift);
    pen.fillText(text, x, y - lift);
  }

  const spot = (point, size) => pen.arc(...onScreen(point), size, 0, 2 * Math.PI);

  function drawCone(cone, centre, near) {
    const rings = range(13, i => circle(centre, cone.angle * i / 12)), edge = rings.at(-1);
    paint(cone.color, near ? 0.2 : 0.08, 0, () => rings.slice(1).forEach((ring, i) => range(72, j => {
      const patch = [ring[j], ring[j + 1], rings[i][j + 1], rings[i][j]];
      if (isNear(sum(...patch)) === near) polygon(patch);
    })));
    paint(cone.color, near ? 0.9 : 0.35, 1.5, () => curve(edge, near));
    if (!near) paint(cone.color, 0.2, 1, () => range(24, i => polygon([[0, 0, 0], edge[3 * i]])));
  }

  function drawSide(near, frame, q) {
    const strength = near ? 1 : 0.4;
    paint("#8a93a5", near ? 0.3 : 0.1, 1, () => graticule.forEach(line => curve(line, near)));
    scene.cones.forEach(cone => drawCone(cone, cone.centre[frame], near));
    scene.axes.forEach(({vector, color, name}, i) => {
      const tip = rotate(q, vector), goal = scene.target && rotate(scene.target[frame], vector);
      if (scene.direct) {
        pen.setLineDash([5, 5]);
        paint("#596173", strength, 1.5, () => curve(scene.direct.map(turn => rotate(turn, vector)), near));
        pen.setLineDash([]);
        if (isNear(paths[i][0]) === near) label("start", paths[i][0], color, strength, 14);
      }
      paint(color, 0.45 * strength, 1.5, () => curve(paths[i], near, silent));
      paint(color, strength, 3, () => curve([...paths[i].slice(0, frame + 1), tip], near, silent));
      if (goal && isNear(goal) === near) paint(color, strength, 2, () => spot(goal, 8));
      if (!Number.isFinite(tip[0]) || isNear(tip) !== near) return;
      const onSurface = BODY_SIZE / Math.max(...vector.map((value, k) => Math.abs(value) / scene.box[k]));
      paint(color, strength, 2, () => polygon([scaled(tip, onSurface), tip]));
      paint(color, strength, 0, () => spot(tip, 5));
      label(`body ${name}`, tip, color, strength, -19);
    });
  }

  // The uniform box that has the body's moments of inertia.
  function drawBody(q) {
    const edges = AXES.map((axis, i) => rotate(q, scaled(axis, BODY_SIZE * scene.box[i])));
    const lamp = unit(sum(eye, scaled(up, 0.9), scaled(right, -0.5)));
    edges.forEach((edge, i) => {
      const centre = scaled(edge, isNear(edge) ? 1 : -1), u = edges[(i + 1) % 3], v = edges[(i + 2) % 3];
      const corners = [[1, 1], [1, -1], [-1, -1], [-1, 1], [1, 1]].map(([a, b]) => sum(centre, scaled(u, a), scaled(v, b)));
      paint(`hsl(220 14% ${66 + 24 * dot(unit(centre), lamp)}%)`, 1, 0, () => polygon(corners));
      paint("#39414f", 1, 1, () => polygon(corners));
      pen.fillStyle = "#39414f";
      const traced = scene.axes.some(({vector}) => Math.abs(vector[i]) > 0.999 && (vector[i] > 0) === isNear(edge));
      const lettered = scene.cones.length && !traced && dot(unit(centre), eye) > 0.3;
      if (lettered) pen.fillText((isNear(edge) ? "+" : "−") + "xyz"[i], ...onScreen(centre));
    });
  }

  function draw() {
    const {frame, q} = moment(), known = Number.isFinite(q[0]);
    const {clientWidth: width, clientHeight: height} = canvas;
    Object.assign(canvas, {width: width * devicePixelRatio, height: height * devicePixelRatio});
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, canvas.width / 2, canvas.height / 2);
    Object.assign(pen, {font: "13px system-ui, sans-serif", textAlign: "center", textBaseline: "middle", lineJoin: "round"});
    radius = 0.44 * Math.min(width, height);
    eye = [Math.cos(longitude) * Math.cos(latitude), Math.sin(longitude) * Math.cos(latitude), Math.sin(latitude)];
    right = [-Math.sin(longitude), Math.cos(longitude), 0];
    up = cross(eye, right);

    paint("#f5f8fc", 1, 0, () => spot([0, 0, 0], radius));
    paint("#8a93a5", 0.8, 1, () => spot([0, 0, 0], radius));
    drawSide(false, frame, q);
    known ? drawBody(q) : label("no attitude on record", [0, 0, 0], "#a15c00");
    drawSide(true, frame, q);
    AXES.forEach((axis, i) => label("XYZ"[i], scaled(axis, 1.07), "#596173", isNear(axis) ? 1 : 0.4));
    scene.cones.forEach(({name, rule, centre, color}) => {
      label(`${name}: ${rule}`, centre[frame], color, isNear(centre[frame]) ? 1 : 0.6, 12);
    });

    slider.value = now;
    part("clock").textContent = `${now.toFixed(1)} s`;
    part("mode").textContent = scene.mode[frame];
    canvas.dataset.attitude = JSON.stringify(q);
    gauges.forEach(show => show(frame, !silent.has(frame) || now === times[frame]));
  }

  // Each gauge is a reading, over a small plot of the whole run.
  const gauges = scene.gauges.map(({label, unit, values, limit}) => {
    const gauge = part("blank").content.firstElementChild.cloneNode(true), find = name => gauge.querySelector(name);
    const finite = values.filter(Number.isFinite), low = Math.min(0, ...finite), high = Math.max(limit ?? 0, ...finite);
    const x = time => 100 * (time - first) / (last - first || 1), y = value => 95 - 90 * (value - low) / (high - low || 1);
    const pen = i => i && Number.isFinite(values[i - 1]) && !silent.has(i - 1) ? "L" : "M";
    const steps = values.map((value, i) => Number.isFinite(value) ? `${pen(i)}${x(times[i])} ${y(value)}` : "");
    find("span").textContent = label;
    find(".values").setAttribute("d", steps.join(""));
    if (limit !== null) find(".limit").setAttribute("d", `M0 ${y(limit)}H100`);
    part("gauges").append(gauge);
    return (frame, recorded) => {
      const value = recorded ? values[frame] : NaN;
      find("output").textContent = Number.isFinite(value) ? value.toFixed(Math.abs(value) < 1 && unit[0] !== "%" ? 3 : 1) + unit : "unknown";
      find(".cursor").setAttribute("d", `M${x(now)} 0V100`);
    };
  });

  function setPlaying(on) {
    cancelAnimationFrame(playing);
    playing = null;
    button.textContent = on ? "Pause" : "Play";
    if (!on) return;
    if (now >= last) now = first;
    let before = performance.now();
    playing = requestAnimationFrame(function tick() {
      const speed = +part("speed").value || (last - first) / PLAY_SECONDS, clock = performance.now();
      now = Math.min(now + speed * (clock - before) / 1000, last);
      before = clock;
      draw();
      now < last ? playing = requestAnimationFrame(tick) : setPlaying(false);
    });
  }

  Object.assign(slider, {min: first, max: last});
  slider.oninput = () => {
    now = Math.min(Math.max(+slider.value, first), last);
    draw();
  };
  button.onclick = () => setPlaying(playing === null);
  let held = null;
  canvas.onpointerdown = event => canvas.setPointerCapture((held = event).pointerId);
  canvas.onlostpointercapture = () => held = null;
  canvas.onpointermove = event => {
    if (!held) return;
    longitude -= (event.clientX - held.clientX) / radius;
    latitude = Math.min(Math.max(latitude + (event.clientY - held.clientY) / radius, -Math.PI / 2), Math.PI / 2);
    held = event;
    draw();
  };
  new ResizeObserver(draw).observe(canvas);
  draw();
}
