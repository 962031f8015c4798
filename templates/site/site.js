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

  class Board {
    constructor(table) {
      this.table = table;
      this.headers = all("thead tr:last-child th", table);
      this.groups = all("tbody", table);
      this.rows = all("tr[data-id]", table).map((element) => ({
        element,
        home: element.parentNode,
        words: plain(`${element.dataset.find} ${element.parentNode.rows[0].textContent}`),
      }));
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
      if (!order) return this.rows.forEach((row) => row.home.append(row.element));
      this.headers[column].setAttribute("aria-sort", order);
      const byUnit = "byUnit" in this.headers[column].dataset;
      const sign = order === "ascending" ? 1 : -1;
      const keyed = this.rows.map(({ element }) => ({
        element,
        key: element.cells[column]?.dataset.sort ?? "",
        unit: byUnit ? element.dataset.unit : "",
      }));
      const numeric = column > 0 && keyed.every(({ key }) => !Number.isNaN(Number(key)));
      const compare = numeric ? (a, b) => a - b || 0 : collator.compare;
      // Blanks go last, and percentages are not ranked against money.
      keyed.sort((a, b) => !a.key - !b.key || collator.compare(a.unit, b.unit) || sign * compare(a.key, b.key));
      for (const { element } of keyed) this.groups[0].append(element);
    }

    filter(words, alertsOnly) {
      const inUse = new Set();
      for (const { element, home, words: own } of this.rows) {
        element.hidden = !words.every((word) => own.includes(word)) || (alertsOnly && !element.matches(".alert"));
        if (!element.hidden) inUse.add(home);
      }
      for (const group of this.groups) group.rows[0].hidden = !inUse.has(group);
    }
  }

  const boards = all("table.board").map((table) => new Board(table));
  const controls = document.getElementById("filter");
  if (!controls || !boards.length || boards[0].rows.length < 2) return;
  const [main] = boards;
  const [search, alertsOnly, status, select] = ["[type=search]", "[type=checkbox]", "[role=status]", "select"].map(
    (selector) => controls.querySelector(selector),
  );

  function filter() {
    for (const board of boards) board.filter(plain(search.value).split(/\s+/), alertsOnly.checked);
    const shown = main.rows.filter((row) => !row.element.hidden).length;
    status.textContent = shown === main.rows.length ? "" : `${shown} of ${main.rows.length} shown`;
  }

  search.oninput = alertsOnly.onchange = filter;
  // A phone shows cards, which have no headers to click.
  main.headers.forEach((header, column) => header.dataset.name && select.add(new Option(header.dataset.name, column)));
  select.onchange = () => main.sort(Number(select.value), select.value ? main.firstOrder(Number(select.value)) : null);
  controls.hidden = false;
  filter();
})();
