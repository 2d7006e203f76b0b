// The table of trials. trials.py describes the data.

const ROWS_AT_ONCE = 200;
const TESTS = {
  "<=": (a, b) => a <= b, ">=": (a, b) => a >= b, "<": (a, b) => a < b, ">": (a, b) => a > b, "=": (a, b) => a === b,
};

// Turn words and tests such as "loss < 3" into conditions on a row. A name needs no unit.
function conditionsOf(text, columns) {
  const conditions = [];
  const names = columns.flatMap(({ name }, at) => [name, name.replace(/ \(.*\)$/, "")].map((each) => [each.toLowerCase(), at]));
  for (const [name, at] of names.sort(([a], [b]) => b.length - a.length)) {
    const literal = name.replace(/[.*+?^${}()|[\]\\]/g, "\\$&");
    text = text.replace(new RegExp(`(?<!\\S)${literal}\\s*(<=|>=|<|>|=)\\s*(\\S*)`, "g"), (_, sign, typed) => {
      const holds = (cell) => (typeof cell === "number" ? TESTS[sign](cell, Number(typed)) : sign === "=" && cell?.toLowerCase() === typed);
      if (typed) conditions.push((row) => holds(row[at]));
      return "";
    });
  }
  const hasWord = (word) => (row) => row.some((cell) => String(cell ?? "").toLowerCase().includes(word));
  return conditions.concat(text.split(/\s+/).filter(Boolean).map(hasWord));
}

function setUpTable({ columns, rows }) {
  const [table, filter, status, scroller] = ["trials", "filter", "status", "scroller"].map((id) => document.getElementById(id));
  const [head, body] = [add(table, "thead"), add(table, "tbody")];
  const [groups, headings] = [add(head, "tr"), add(head, "tr")];
  const purpose = columns.findIndex(({ group, name }) => !group && name === "purpose");
  const text = (cell, count) => (typeof cell === "number" ? digits(cell, count) : (cell ?? ""));
  let [sortedBy, sign, chosen] = [0, 1, rows];

  const showMore = () => {
    for (const row of chosen.slice(body.rows.length, body.rows.length + ROWS_AT_ONCE)) {
      const className = row[1] === "ok" ? "" : row[purpose] === "validation" ? "alarm" : "unusable";
      const line = add(body, "tr", "", { className });
      for (const cell of row) add(line, "td", text(cell, 4));
    }
  };
  const compare = (...pair) => {
    const [a, b] = pair.map((row) => row[sortedBy]);
    if (a === null || b === null) return (a === null) - (b === null);
    return sign * (typeof a === "number" && typeof b === "number" ? a - b : String(a).localeCompare(b));
  };
  const show = () => {
    const conditions = conditionsOf(filter.value.toLowerCase(), columns);
    chosen = rows.filter((row) => (!status.selectedIndex || row[1] === status.value) && conditions.every((holds) => holds(row)));
    chosen.sort(compare);
    [...headings.cells].forEach((cell, at) => (cell.ariaSort = at !== sortedBy ? null : sign > 0 ? "ascending" : "descending"));
    document.getElementById("count").textContent = `${chosen.length} of ${rows.length}`;
    body.replaceChildren();
    showMore();
  };

  columns.forEach(({ group, name }, at) => {
    if (group === columns[at - 1]?.group) groups.lastChild.colSpan += 1;
    else add(groups, "th", group, { colSpan: 1 });
    add(add(headings, "th"), "button", name).onclick = () => {
      [sign, sortedBy] = [at === sortedBy ? -sign : 1, at];
      show();
    };
  });
  for (const option of ["any status", ...new Set(rows.map((row) => row[1]))]) add(status, "option", option);
  filter.oninput = status.oninput = show;
  scroller.onscroll = () => scroller.scrollTop + 2 * scroller.clientHeight > scroller.scrollHeight && showMore();
  showsTip(body, (event) => {
    const row = chosen[event.target.closest("tr")?.sectionRowIndex];
    return row?.flatMap((cell, at) => (cell === null ? [] : `${columns[at].name}: ${text(cell, 10)}`)).join("\n");
  });
  show();
}

if (document.getElementById("rows")) setUpTable(dataOf("rows"));
