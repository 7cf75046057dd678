// Scrolling plots of the last ticks. A dropped command is a stripe through all of them, coloured by its cause.
const COLOURS = ["#e69f00", "#0072b2", "#009e73", "#cc79a7"];
const DROPS = { "channel drop": "#d55e00", "late command": "#7b3fc4", "forced drop": "#008b9a" };
const REFERENCE = "#39424e", MOST_TICKS = 1500;
const cause = (tick) => (tick.late ? "late command" : tick.forced ? "forced drop" : "channel drop");

export class Plots {
  constructor(parent, about) {
    this.period = 1 / about.rate_hz;
    this.span = Math.min(Math.max(15, 30 * this.period), MOST_TICKS * this.period);
    this.ticks = [];
    const named = (name, unit) => (unit ? `${name} (${unit})` : name);
    const steered = about.reference_state;
    const shown = [...about.names.keys()].slice(0, about.pendulum ? 2 : 4);
    if (steered != null && !shown.includes(steered)) shown[shown.length - 1] = steered;
    const states = shown.map((i) => [named(about.names[i], about.units[i]), (t) => t.x?.[i]]);
    if (steered != null) states.push([`╌ reference for ${about.names[steered]}`, (t) => t.reference, { dashed: true }]);
    const inputs = about.phi.slice(0, 4).map((_, i) => [
      named(about.input_names?.[i] ?? (about.phi.length > 1 ? `input ${i}` : "input"), about.input_unit), (t) => t.u[i],
    ]);
    parent.replaceChildren();
    this.charts = [
      this.chart(parent, states, { height: 230 }),
      this.chart(parent, inputs, { height: 190, held: true, key: true }),
      this.chart(parent, [["channel state θ", (t) => t.theta]], { height: 150, held: true, top: about.channel_states - 1 }),
    ];
    new ResizeObserver(() => {
      for (const { plot } of this.charts) plot.setSize({ width: parent.clientWidth - 24, height: plot.height });
    }).observe(parent);
  }

  chart(parent, lines, { height, held, key, top }) {
    const heading = parent.appendChild(document.createElement("h2"));
    const colours = lines.map(([, , look], i) => (look?.dashed || lines.length === 1 ? REFERENCE : COLOURS[i]));
    const label = (text, colour) => {
      Object.assign(heading.appendChild(document.createElement("span")), { textContent: text }).style.color = colour;
    };
    lines.forEach(([name], i) => label(name, colours[i]));
    if (key) for (const [name, colour] of Object.entries(DROPS)) label(`▌${name}`, colour);
    const whole = top !== undefined;
    const plot = new uPlot({
      width: 300, height, legend: { show: false }, cursor: { show: false },
      scales: { x: { time: false }, y: whole ? { range: [-0.3, top + 0.3] } : {} },
      axes: [
        { size: 30, values: (_, values) => values.map((value) => `${value} s`) },
        { size: 62, values: (_, values) => values.map((value) => +value.toPrecision(3)), ...(whole && { incrs: [1, 2, 5, 10, 20], space: 18 }) },
      ],
      series: [{}, ...lines.map(([, , look], i) => ({
        stroke: colours[i], dash: look?.dashed ? [6, 4] : [], width: 1.6, points: { show: false }, ...(held && { paths: uPlot.paths.stepped({ align: 1 }) }),
      }))],
      hooks: { drawAxes: [(plot) => this.stripe(plot)] },
    }, [[], ...lines.map(() => [])], parent);
    return { plot, lines };
  }

  stripe(plot) {
    const { ctx, bbox } = plot;
    for (const tick of this.ticks.filter((tick) => tick.delta === 0 && tick.sent !== 0)) {
      const { time } = tick;
      ctx.fillStyle = `${DROPS[cause(tick)]}55`;
      const left = plot.valToPos(time, "x", true);
      ctx.fillRect(left, bbox.top, Math.max(plot.valToPos(time + this.period, "x", true) - left, 1), bbox.height);
    }
  }

  add(ticks) {
    const end = Math.max(ticks.at(-1).time + this.period, this.span);
    this.ticks = this.ticks.concat(ticks).filter((tick) => tick.time >= end - this.span);
    for (const { plot, lines } of this.charts) {
      const values = lines.map(([, value]) => this.ticks.map((tick) => value(tick) ?? null));
      plot.setData([this.ticks.map((tick) => tick.time), ...values], false);
      plot.setScale("x", { min: end - this.span, max: end });
    }
  }
}
