// The pendulum, seen from a little above and to one side.
const ARM = 200, ROD = 225, TILT = 0.3, VIEW = 0.6;

export function drawRig(canvas, armAngle, pendulum, dropping) {
  const arm = armAngle + VIEW;
  const pen = canvas.getContext("2d");
  const at = (right, toward, up) => [canvas.width / 2 + right, 245 + toward * TILT - up * Math.sqrt(1 - TILT ** 2)];
  const line = (from, to, width, colour) => {
    Object.assign(pen, { lineWidth: width, strokeStyle: colour, lineCap: "round" });
    pen.beginPath();
    pen.moveTo(...from);
    pen.lineTo(...to);
    pen.stroke();
  };
  const right = ARM * Math.sin(arm), toward = ARM * Math.cos(arm);
  const lean = -ROD * Math.sin(pendulum); // a positive angle leans against the arm's positive turn
  const pivot = at(right, toward, 0);

  pen.clearRect(0, 0, canvas.width, canvas.height);
  Object.assign(pen, { lineWidth: 2, strokeStyle: "#c9cfd6", fillStyle: "#39424e" });
  pen.beginPath();
  pen.ellipse(...at(0, 0, 0), ARM, ARM * TILT, 0, -VIEW, Math.PI - VIEW);
  pen.stroke();
  pen.fillRect(canvas.width / 2 - 65, 300, 130, 190);
  line(at(0, 0, 0), at(0, 0, -60), 30, "#39424e");
  line(pivot, at(right, toward, ROD), 2, "#c9cfd6");
  line(at(0, 0, 0), pivot, 14, "#8a94a0");
  const tip = at(right + lean * Math.cos(arm), toward - lean * Math.sin(arm), ROD * Math.cos(pendulum));
  line(pivot, tip, 14, dropping ? "#d55e00" : "#0072b2");
}
