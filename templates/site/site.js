// What a page of the site adds where scripts run: the warning that the job has stopped, sorting and filtering.
(() => {
  "use strict";
  const all = (selector, within = document) => [...within.querySelectorAll(selector)];

  const overdue = document.getElementById("overdue");
  if (overdue) {
    const check = () => { overdue.hidden = Date.now() <= Date.parse(overdue.dataset.after); };
    check();
    setInterval(check, 60000);
    document.addEventListener("visibilitychange", check);
  }

  const collator = new Intl.Collator("en", { numeric: true, sensitivity: "base" });
  const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
  const count = (number) => number.toLocaleString("en");

  // A table that can be sorted and filtered. Its kinds say how rows are read and shown.
  class Board {
    constructor(table) {
      this.table = table;
      this.headers = all("thead tr:last-child th", table);
      this.headers.forEach((header, column) => {
        const label = header.querySelector("span");
        if (!label) return;
        const button = document.createElement("button");
        label.replaceWith(button);
        button.append(label);
        header.onclick = () => this.cycle(column);
      });
    }

    // Names start from A and figures from the largest. The third click brings the groups back.
    firstOrder(column) {
      return column ? "descending" : "ascending";
    }

    cycle(column) {
      const now = this.headers[column].getAttribute("aria-sort");
      const reverse = now === "ascending" ? "descending" : "ascending";
      this.sort(column, !now ? this.firstOrder(column) : now === this.firstOrder(column) ? reverse : null);
    }

    sort(column, order) {
      for (const header of this.headers) header.removeAttribute("aria-sort");
      this.table.classList.toggle("sorted", Boolean(order));
      if (!order) return this.arrange(null);
      this.headers[column].setAttribute("aria-sort", order);
      const byUnit = "byUnit" in this.headers[column].dataset;
      const sign = order === "ascending" ? 1 : -1;
      const keyed = this.rows.map((row) => ({ row, key: this.key(row, column), unit: byUnit ? row.unit : "" }));
      const numeric = column > 0 && keyed.every(({ key }) => !Number.isNaN(Number(key)));
      const inWords = (a, b) => (a === b ? 0 : collator.compare(a, b));
      const compare = numeric ? (a, b) => a - b || 0 : inWords;
      // Blanks go last, and percentages are not ranked against money.
      keyed.sort((a, b) => !a.key - !b.key || inWords(a.unit, b.unit) || sign * compare(a.key, b.key));
      this.arrange(keyed.map(({ row }) => row));
    }

    filter(words, alertsOnly) {
      for (const row of this.rows) row.wanted = (row.alert || !alertsOnly) && words.every((word) => row.words.includes(word));
      this.show();
    }
  }

  // Every row is on the page, under its group's heading.
  class FullBoard extends Board {
    groups = all("tbody", this.table);
    rows = all("tr[data-id]", this.table).map((element) => ({
      element,
      home: element.parentNode,
      unit: element.dataset.unit,
      alert: element.matches(".alert"),
      words: plain(element.dataset.find),
    }));

    key({ element }, column) {
      return element.cells[column]?.dataset.sort ?? "";
    }

    // A book's holdings are sorted within their fold.
    arrange(sorted) {
      for (const { element, home } of sorted ?? this.rows) (sorted && !home.matches(".holdings") ? this.groups[0] : home).append(element);
    }

    show() {
      for (const { element, wanted } of this.rows) element.hidden = !wanted;
      for (const heading of all(".heading", this.table)) heading.hidden = !this.rows.some((row) => row.wanted && row.home === heading.parentNode);
    }
  }

  const GRADES = { "Not enough data": "0", Passes: "1", Mixed: "2", Fails: "3" };

  // Rows are kept as the text that brief.html wrote, and only a page of them is made into elements.
  class BriefBoard extends Board {
    constructor(table) {
      super(table);
      const rest = document.getElementById("other-rows")?.textContent ?? "";
      const sources = `${table.tBodies[0].innerHTML}${rest}`.match(/<tr data-id.*?<\/tr>/gs);
      const signs = { amp: "&", lt: "<", gt: ">", nbsp: " ", "#34": '"', "#39": "'" };
      const text = (html) => html.replace(/<[^>]*>/g, " ").replace(/&([#\w]+);/g, (whole, name) => signs[name] ?? whole).trim();
      this.order = this.rows = sources.map((source) => {
        const [head, unit] = source.split("<td", 2);
        const [, id, classes] = head.match(/data-id="([^"]*)"(?: class="([^"]*)")?/);
        const name = text(head.split(/<small|<span/, 1)[0]);
        return { source, name, unit: text(`<td${unit}`), alert: classes?.includes("alert"), words: plain(`${id} ${text(head)}`), wanted: true };
      });
      this.pager = document.getElementById("pager");
      this.step = table.tBodies[0].rows.length;
      const [back, on] = all("button", this.pager);
      back.onclick = () => this.turn(-1);
      on.onclick = () => this.turn(1);
    }

    key({ source, name, unit }, column) {
      if (column < 2) return column ? unit : name;
      const shown = source.split("<td", column + 1)[column]?.match(/^[^>]*>(?:<mark>)?([^<]*)/)[1] ?? "";
      if (shown.trim() in GRADES) return GRADES[shown.trim()];
      const number = shown.replaceAll(",", "").replace("−", "-").replace("∞", "Infinity").match(/-?(Infinity|[\d.]+)/);
      return number?.[0] ?? "";
    }

    arrange(sorted) {
      this.order = sorted ?? this.rows;
      this.show();
    }

    turn(pages) {
      this.show(this.first + pages * this.step);
      this.table.closest("section").scrollIntoView();
    }

    show(first = 0) {
      const wanted = this.order.filter((row) => row.wanted);
      const page = wanted.slice(first, first + this.step);
      const [back, place, on] = this.pager.children;
      this.first = first;
      this.table.tBodies[0].innerHTML = page.map((row) => row.source).join("");
      this.pager.hidden = page.length === wanted.length;
      place.textContent = `Rows ${count(first + 1)} to ${count(first + page.length)} of ${count(wanted.length)}`;
      back.disabled = !first;
      on.disabled = first + this.step >= wanted.length;
    }
  }

  const boards = all("table.board, table.brief").map((table) => new (table.matches(".brief") ? BriefBoard : FullBoard)(table));
  const controls = document.getElementById("filter");
  const figures = boards.filter((board) => board.table.id !== "backtest-table").flatMap((board) => board.rows);
  if (!controls || figures.length < 2) return;
  const [main] = boards;
  const [search, alertsOnly, status, select] = ["[type=search]", "[type=checkbox]", "[role=status]", "select"].map(
    (selector) => controls.querySelector(selector),
  );

  function filter() {
    for (const board of boards) board.filter(plain(search.value).split(/\s+/), alertsOnly.checked);
    const shown = figures.filter((row) => row.wanted).length;
    status.textContent = shown === figures.length ? "" : `${count(shown)} of ${count(figures.length)} shown`;
    for (const fold of all(".holdings details, #holdings")) fold.open = Boolean(search.value) || alertsOnly.checked;
  }

  search.oninput = alertsOnly.onchange = filter;
  // A phone shows cards, which have no headers to click.
  main.headers.forEach((header, column) => header.dataset.name && select.add(new Option(header.dataset.name, column)));
  select.onchange = () => main.sort(Number(select.value), select.value ? main.firstOrder(Number(select.value)) : null);
  controls.hidden = false;
  filter();
})();
