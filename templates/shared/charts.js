// Draws the figures of display/charts.py in the colours of the stylesheet, again for dark mode and for paper.
(() => {
  "use strict";
  const DAY = 864e5;
  const YEAR = 365.25 * DAY;
  const PAPER = { width: 690, height: 250, tall: 310 };
  const CONFIG = { displayModeBar: false, showTips: false, doubleClick: "autosize" };
  const root = document.documentElement;
  const style = (name) => getComputedStyle(root).getPropertyValue(name).trim();

  // "--blue" names a colour of the stylesheet, and "--blue/0.2" gives it an opacity.
  function colour(token) {
    const [name, opacity = 1] = token.split("/");
    const probe = document.createElement("canvas").getContext("2d");
    probe.fillStyle = style(name);
    const parts = [1, 3, 5].map((at) => parseInt(probe.fillStyle.slice(at, at + 2), 16));
    return `rgba(${parts},${opacity})`;
  }

  function painted(value, key = "") {
    if (typeof value === "string") return /color$/.test(key) && value.startsWith("--") ? colour(value) : value;
    if (Array.isArray(value)) return key === "x" || key === "y" ? value : value.map((item) => painted(item, key));
    if (!value || typeof value !== "object") return value;
    return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, painted(item, name)]));
  }

  function merged(base, over) {
    const isObject = (value) => value && typeof value === "object" && !Array.isArray(value);
    const result = { ...base };
    for (const [key, value] of Object.entries(over)) {
      result[key] = isObject(value) && isObject(base[key]) ? merged(base[key], value) : value;
    }
    return result;
  }

  // Left to itself, Plotly labels every digit of a short log axis, and the labels collide.
  function logTicks(own, values) {
    const logs = own.range ?? values.filter((value) => value > 0).map(Math.log10);
    const decades = logs.reduce((a, b) => Math.max(a, b), -Infinity) - logs.reduce((a, b) => Math.min(a, b), Infinity);
    return { tickformat: ",.3~r", nticks: 8, ...(decades > 0.7 && decades < 3 && { dtick: "D2" }) };
  }

  function axis(own, values, more) {
    return {
      automargin: true, gridcolor: "--rule", linecolor: "--muted", tickcolor: "--muted", zerolinecolor: "--faint",
      title: { standoff: 8, font: { size: 12 } }, exponentformat: "none", separatethousands: true,
      ...(own.type === "log" && logTicks(own, values())),
      // A finger on a chart should scroll the page.
      fixedrange: matchMedia("(pointer: coarse)").matches,
      ...more,
    };
  }

  class Chart {
    constructor(element) {
      this.element = element;
      this.plot = element.querySelector(".plot");
      this.figure = JSON.parse(element.querySelector("script").textContent);
      for (const trace of this.figure.data) {
        let day = 0;
        if (trace.x.days) trace.x = trace.x.days.map((step) => (day += step) * DAY);
      }
      this.dated = this.figure.layout.xaxis.type === "date";
      this.views = [...new Set(this.figure.data.map((trace) => trace.meta).filter(Boolean))];
      this.view = this.views[0];
      this.window = null;
      this.addControls();
    }

    get traces() {
      return this.figure.data.filter((trace) => !trace.meta || trace.meta === this.view);
    }

    extent() {
      const xs = this.figure.data.map((trace) => trace.x).filter((x) => x.length);
      return [Math.min(...xs.map((x) => x[0])), Math.max(...xs.map((x) => x.at(-1)))];
    }

    addControls() {
      const controls = Object.assign(document.createElement("div"), { className: "controls" });
      if (this.figure.ranges && this.dated) {
        const [first, last] = this.extent();
        const years = [1, 3, 10].filter((count) => last - count * YEAR > first);
        for (const count of years.length ? [...years, 0] : []) {
          const button = document.createElement("button");
          const window = count ? [last - count * YEAR, last + count * 4 * DAY] : null;
          const chosen = count === (years.includes(this.figure.years) ? this.figure.years : 0);
          button.textContent = count ? `${count} year${count > 1 ? "s" : ""}` : "All";
          button.setAttribute("aria-pressed", chosen);
          button.onclick = () => this.show(window, button);
          if (chosen) this.window = window;
          controls.append(button);
        }
      }
      if (this.views.length > 1) {
        const select = document.createElement("select");
        select.setAttribute("aria-label", "What the chart shows");
        select.append(...this.views.map((view) => new Option(view, view)));
        // Paper has no menu, so there the title says what is shown.
        const shown = Object.assign(document.createElement("span"), { className: "on-paper", textContent: `: ${this.view}` });
        this.element.querySelector("h3").append(shown);
        select.onchange = () => {
          this.view = select.value;
          shown.textContent = `: ${this.view}`;
          this.draw();
        };
        controls.append(select);
      }
      if (controls.children.length) this.plot.before(controls);
    }

    show(window, pressed) {
      this.window = window;
      for (const button of this.element.querySelectorAll(".controls button")) {
        button.setAttribute("aria-pressed", button === pressed);
      }
      this.draw();
    }

    // Plotly scales the height to all the data, so that one crash would flatten every other year.
    rangeBetween(from, to) {
      let [low, high] = [0, 0];
      for (const { x, y } of this.traces) {
        for (let at = 0; at < x.length; at++) {
          if (x[at] >= from && x[at] <= to) [low, high] = [Math.min(low, y[at]), Math.max(high, y[at])];
        }
      }
      const margin = (high - low || 1) * 0.05;
      return [low && low - margin, high + margin];
    }

    layout() {
      const own = this.figure.layout;
      const tall = this.element.classList.contains("tall");
      const size = root.classList.contains("printing")
        ? { width: PAPER.width, height: tall ? PAPER.tall : PAPER.height }
        : { width: this.plot.clientWidth || PAPER.width, height: tall ? 420 : 310 };
      const layout = merged({
        ...size,
        font: { family: style("--sans"), size: size.height < 310 || size.width < 420 ? 11 : 12, color: "--muted" },
        paper_bgcolor: "--paper/0", plot_bgcolor: "--paper/0",
        margin: { l: 10, r: 10, t: 10, b: 10 },
        showlegend: this.traces.some((trace) => trace.showlegend),
        legend: { orientation: "h", traceorder: "normal", x: 0, y: 1.02, yanchor: "bottom", font: { color: "--ink" } },
        hoverlabel: { bgcolor: "--paper", bordercolor: "--faint", namelength: -1, font: { color: "--ink" } },
        xaxis: axis(own.xaxis, () => this.traces.flatMap((trace) => trace.x), {
          showgrid: false, showline: true, zeroline: false, ticks: "outside", spikethickness: 1, spikecolor: "--muted",
        }),
        yaxis: axis(own.yaxis, () => this.traces.flatMap((trace) => trace.y), {
          ticklabelstandoff: 4, ...(this.figure.ranges && { fixedrange: true }),
        }),
      }, own);
      if (this.figure.ranges) {
        const [first, last] = this.extent();
        const margin = Math.max((last - first) / 100, this.dated ? DAY : 1);
        const window = this.window ?? [first - margin, last + margin];
        layout.xaxis.range = this.dated ? window.map((time) => new Date(time).toISOString()) : window;
        if (this.window && layout.yaxis.type !== "log") layout.yaxis.range = this.rangeBetween(...window);
      }
      return layout;
    }

    draw() {
      const first = !this.plot.layout;
      this.width = this.plot.clientWidth;
      const drawn = Plotly.react(this.plot, painted(this.traces), painted(this.layout()), CONFIG);
      if (first && this.figure.ranges) this.plot.on("plotly_relayout", (change) => this.zoomed(change));
      drawn.then(() => this.element.classList.add("drawn"));
    }

    zoomed(change) {
      if (change["xaxis.autorange"]) this.show(null, this.element.querySelector(".controls button:last-of-type"));
      if ("xaxis.range[0]" in change) {
        const time = (text) => Date.parse(text.length > 10 ? `${text.replace(" ", "T").padEnd(16, ":00")}Z` : text);
        this.show([0, 1].map((end) => change[`xaxis.range[${end}]`]).map(this.dated ? time : Number), null);
      }
    }
  }

  const charts = [...document.querySelectorAll("figure.chart")].map((element) => new Chart(element));
  const drawAll = () => charts.forEach((chart) => chart.draw());
  let opened = [];

  function setPrinting(printing) {
    if (printing === root.classList.contains("printing")) return;
    root.classList.toggle("printing", printing);
    if (printing) opened = [...document.querySelectorAll("details:not([open])")];
    for (const details of opened) details.open = printing;
    drawAll();
  }

  addEventListener("beforeprint", () => setPrinting(true));
  addEventListener("afterprint", () => setPrinting(false));
  matchMedia("print").addEventListener("change", (media) => setPrinting(media.matches));
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawAll);
  // An observer is also told the first size, which draws each chart once the page has been laid out.
  for (const chart of charts) {
    new ResizeObserver(() => {
      if (chart.width !== chart.plot.clientWidth) requestAnimationFrame(() => chart.draw());
    }).observe(chart.plot);
  }
  // It is told nothing of a folded chart, which must be ready for paper all the same.
  addEventListener("load", () => setTimeout(() => charts.forEach((chart) => chart.plot.layout || chart.draw()), 200));
})();
