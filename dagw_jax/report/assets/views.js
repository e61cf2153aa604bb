// The two pictures: the graph as it was laid out in Python, and one variable with its relatives.
// Each returns its SVG and the number of edges that it has drawn.

const NARROW = 700; // pixels, below which the relatives stand in one column
const ROW = 32;
const HEADING = 34;
const MOST_LISTED = 16; // in a group; the table has the others
const BOW = 0.16; // of its length, by which an edge without a route bends

const placed = new Map(data.layout.boxes.map(([column, x, y, width]) => [column, { column, x, y, width }]));
const routes = new Map(data.layout.routes);

/** The point on the way from a box towards another point, `extra` beyond the box's border. */
function beyond({ x, y, width }, [towardsX, towardsY], extra) {
  const length = Math.hypot(towardsX - x, towardsY - y);
  const [across, down] = [(towardsX - x) / length, (towardsY - y) / length];
  const reach = Math.min(width / 2 / Math.abs(across), style.boxHeight / 2 / Math.abs(down)) + extra;
  return [x + across * reach, y + down * reach];
}

/** For an edge that only the slider brings in, so that the boxes stay where they are. */
function bowed(from, to) {
  const [across, down] = [to.x - from.x, to.y - from.y];
  const bend = [from.x + across / 2 - down * BOW, from.y + down / 2 + across * BOW];
  return [beyond(from, bend, 0), bend, bend, beyond(to, bend, style.headLength), beyond(to, bend, 0)];
}

function band([label, left, right]) {
  const strip = { x: left, y: 4, width: right - left, height: data.layout.height - 8, rx: 8, fill: style.paper };
  const title = { x: (left + right) / 2, y: 24, "text-anchor": "middle", "font-weight": "bold" };
  return shape("g", { class: "band" }, shape("rect", strip), shape("text", title, label));
}

function overview(shown) {
  const drawn = shown.filter(edge => placed.has(edges.parent[edge]) && placed.has(edges.child[edge]));
  const routeOf = edge => routes.get(edge) ?? bowed(placed.get(edges.parent[edge]), placed.get(edges.child[edge]));
  const svg = picture(
    data.layout.width, data.layout.height,
    ...data.layout.bands.map(band),
    ...drawn.map(edge => arrow(edge, routeOf(edge))),
    ...[...placed.values()].map(box),
  );
  return { svg, drawn: drawn.length };
}

const timeLabel = time => (time ? `[t${time > 0 ? "+" : "-"}${Math.abs(time)}]` : "");

/** Where the parts of a row go, for a column on this side (-1 or 1) of the centre. */
function columnPlan(width, side, isNarrow) {
  const boxWidth = isNarrow ? Math.min(150, width - 190) : Math.min(170, width / 5.5);
  const inner = isNarrow ? 72 : width / 2 + side * (width / 2 - boxWidth - 130);
  return { side, boxWidth, inner, x: inner + side * boxWidth / 2, outer: inner + side * (boxWidth + 8) };
}

/** An edge whose direction is in doubt also has the probability of each way, as it is drawn. */
function figuresOf({ edge, isIncoming }, side) {
  const figures = [signed(strengthOf(edge))];
  if (data.sliders) figures.push(`${percent(edges.probability[edge])} sure`);
  if (isOriented(edge) || !edges.direction_probability) return [figures.join(", ")];
  const ways = [edges.direction_probability[edge], edges.reverse_probability[edge]];
  const [right, left] = isIncoming === side < 0 ? ways : ways.reverse();
  return [figures.join(", "), `← ${percent(left)}, → ${percent(right)}`];
}

/** From `port` on the centre's box, leaving it along `heading`, to a relative's box at `end`. */
function spoke(port, heading, end, side, isIncoming) {
  const step = ([x, y], [across, down], length) => [x + across * length, y + down * length];
  const [gapAcross, gapDown] = [Math.abs(end[0] - port[0]), Math.abs(end[1] - port[1])];
  const near = step(port, heading, (heading[0] ? gapAcross / 2 : gapDown) * 0.9);
  const far = step(end, [-side, 0], gapAcross * (heading[0] ? 0.5 : 0.9));
  return isIncoming
    ? [end, far, near, step(port, heading, style.headLength), port]
    : [port, near, far, step(end, [-side, 0], style.headLength), end];
}

/** The rows of one column of groups: a heading for each, and then its relatives. */
function stacked(groups, top) {
  const rows = [];
  let y = top;
  for (const [title, members] of groups) {
    const listed = members.slice(0, MOST_LISTED).sort((first, second) => first.time - second.time);
    const part = listed.length < members.length ? `${listed.length} of ` : "";
    rows.push({ y: y + HEADING - 12, heading: `${title} (${part}${members.length || "none"})` });
    y += HEADING;
    for (const relative of listed) {
      rows.push({ y: y + ROW / 2, relative });
      y += ROW;
    }
  }
  return { rows, bottom: y };
}

function relativeRow({ y, relative }, plan) {
  const { other, time } = relative;
  const anchor = { "text-anchor": plan.side < 0 ? "end" : "start" };
  const lines = figuresOf(relative, plan.side);
  return [
    box({ column: other, label: names[other] + timeLabel(time), x: plan.x, y, width: plan.boxWidth }),
    ...lines.map((text, at) => note(plan.outer, y + 4 + 13 * (at - (lines.length - 1) / 2), text, anchor)),
  ];
}

function neighbourhood(variable, own, room) {
  const { parents, children, neighbours } = relatives(variable, own);
  const [isNarrow, width] = [room < NARROW, Math.min(room, 1000)];
  const [left, right] = [[["Parents", parents]], [["Children", children]]];
  if (edges.oriented) (parents.length <= children.length ? left : right).push(["Neighbours", neighbours]);
  const sides = isNarrow ? [[1, [...left, ...right]]] : [[-1, left], [1, right]];
  const columns = sides.map(([side, groups]) => ({
    plan: columnPlan(width, side, isNarrow), ...stacked(groups, isNarrow ? 44 : 0),
  }));

  const height = Math.max(...columns.map(column => column.bottom), 80) + 10;
  const centreWidth = Math.min(Math.max(textWidth(names[variable]) + 24, 90), 200);
  const centre = isNarrow ? [centreWidth / 2 + 2, 20] : [width / 2, (height + HEADING - 10) / 2];
  const [arrows, boxes] = [[], []];
  for (const { plan, rows } of columns) {
    const listed = rows.filter(row => row.relative);
    listed.forEach((row, at) => {
      // The edges leave the centre side by side, in an order in which they do not cross.
      const share = (at + 0.5) / listed.length - 0.5;
      const port = isNarrow
        ? [30 - share * 48, centre[1] + style.boxHeight / 2]
        : [centre[0] + plan.side * centreWidth / 2, centre[1] + share * style.boxHeight];
      const heading = isNarrow ? [0, 1] : [plan.side, 0];
      const route = spoke(port, heading, [plan.inner, row.y], plan.side, row.relative.isIncoming);
      arrows.push(arrow(row.relative.edge, route));
      boxes.push(...relativeRow(row, plan));
    });
    const title = { "text-anchor": "middle", "font-weight": "bold", class: "heading" };
    boxes.push(...rows.filter(row => row.heading).map(row => note(plan.x, row.y, row.heading, title)));
  }
  const label = names[variable] + (data.present < names.length ? "[t]" : "");
  const middle = box({ column: variable, label, x: centre[0], y: centre[1], width: centreWidth, isCentre: true });
  return { svg: picture(width, height, ...arrows, middle, ...boxes), drawn: arrows.length };
}

/** Fade the edges that do not touch this box, or none if there is no box. */
function highlight(node) {
  const column = Number(node?.dataset.column);
  for (const element of document.querySelectorAll("#network .edge")) {
    const ends = [edges.parent[element.dataset.edge], edges.child[element.dataset.edge]];
    element.classList.toggle("faded", Boolean(node) && !ends.includes(column));
  }
}
