// Reads what packing.py writes.

function unpackNumbers({ least, step, bytes, data }, count) {
  const raw = atob(data);
  const values = new Float64Array(count);
  for (let row = 0; row < count; row++) {
    let steps = 0;
    for (let at = bytes - 1; at >= 0; at--) steps = steps * 256 + raw.charCodeAt(row * bytes + at);
    values[row] = steps ? (least + steps - 1) * step : NaN;
  }
  return values;
}

function unpackTexts({ shared, rests, numbers }, count) {
  let before = "";
  // Python counts characters, where a string's own slice would count halves of some.
  const texts = rests.map((rest, at) => (before = [...before].slice(0, shared[at]).join("") + rest));
  return Array.from(unpackNumbers(numbers, count), (number) => texts[number]);
}

function unpackTable({ count, numbers, texts }) {
  const table = { count };
  for (const name in numbers) table[name] = unpackNumbers(numbers[name], count);
  for (const name in texts) table[name] = unpackTexts(texts[name], count);
  return table;
}
