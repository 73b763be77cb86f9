"use strict";

function follow(selector, apply) {
  for (const input of document.querySelectorAll(selector)) {
    input.addEventListener("input", () => apply(input));
    // A browser may restore the controls on reload, without an event.
    window.addEventListener("pageshow", () => {
      if (input.type !== "radio" || input.checked) apply(input);
    });
  }
}

const stage = document.querySelector(".stage");

follow(".slider", (input) => stage.style.setProperty("--split", `${input.value}%`));
follow(".opacity", (input) => stage.style.setProperty("--opacity", input.value / 100));
follow("input[type=radio]", (input) => {
  for (const layer of document.querySelectorAll(`[data-${input.name}]`)) {
    layer.hidden = layer.dataset[input.name] !== input.value;
  }
});
follow(".show-marks", (input) => (document.querySelector(".marks").hidden = !input.checked));

// A colour as the four bytes of a canvas pixel.
function toPixel(colour) {
  const bytes = [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
  return new Uint32Array(Uint8Array.of(...bytes, 255).buffer)[0];
}

async function unpack(canvas) {
  const bytes = Uint8Array.from(atob(canvas.dataset.alerts), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const numbers = new Uint16Array(await new Response(stream).arrayBuffer());
  const size = canvas.width * canvas.height;
  return [0, 1, 2, 3].map((plane) => numbers.subarray(plane * size, (plane + 1) * size));
}

// Paint the alerts of a watch as they stood on the slider's date.
function followAlerts(canvas) {
  const dates = JSON.parse(canvas.dataset.dates);
  const slider = document.querySelector("input.date");
  const planes = unpack(canvas);
  const byOnset = dates.map((date) => toPixel(date.colour));
  // Provisional, confirmed, and back to normal.
  const byStatus = JSON.parse(canvas.dataset.statuses).map(toPixel);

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
}

document.querySelectorAll("canvas").forEach(followAlerts);
