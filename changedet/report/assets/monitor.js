
const canvas = document.querySelector("canvas");
const dates = JSON.parse(canvas.dataset.dates);
const slider = document.querySelector("input.date");

// A colour as the four bytes of a canvas pixel.
function toPixel(colour) {
  const bytes = [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
  return new Uint32Array(Uint8Array.of(...bytes, 255).buffer)[0];
}

async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const numbers = new Uint16Array(await new Response(stream).arrayBuffer());
  const size = canvas.width * canvas.height;
  return [0, 1, 2, 3].map((plane) => numbers.subarray(plane * size, (plane + 1) * size));
}

const planes = unpack(canvas.dataset.alerts);
const byOnset = dates.map((date) => toPixel(date.colour));
const statuses = JSON.parse(canvas.dataset.statuses);
const byStatus = ["provisional", "confirmed", "over"].map((name) => toPixel(statuses[name]));

async function paint() {
  const [onset, confirmed, ended, provisional] = await planes;
  const date = Number(slider.value);
  const showsOnset = document.querySelector("input[name=colour]:checked").value === "Onset";
  const reached = (number) => number > 0 && number <= date;
  const picture = new ImageData(canvas.width, canvas.height);
  const pixels = new Uint32Array(picture.data.buffer);
  for (let at = 0; at < pixels.length; at++) {
    if (reached(provisional[at])) {
      pixels[at] = showsOnset ? byOnset[provisional[at] - 1] : byStatus[0];
    } else if (reached(onset[at])) {
      const status = reached(confirmed[at]) + reached(ended[at]);
      pixels[at] = showsOnset ? byOnset[onset[at] - 1] : byStatus[status];
    }
  }
  canvas.getContext("2d").putImageData(picture, 0, 0);
  document.querySelector(".when output").textContent = dates[date - 1].text;
  slider.setAttribute("aria-valuetext", dates[date - 1].text);
}

follow("input.date, input[name=colour]", paint);
