// The buttons that play sounds, and the spectrogram that follows its own.

for (const sound of document.querySelectorAll("audio")) {
  const button = sound.previousElementSibling;
  button.onclick = () => {
    const start = sound.paused;
    document.querySelectorAll("audio").forEach((each) => each.pause());
    // A browser with no way to play a sound refuses.
    if (start) sound.play().catch(() => (button.textContent = "Listen"));
  };
  sound.onplay = sound.onpause = () => (button.textContent = sound.paused ? "Listen" : "Pause");
}

(function (section) {
  if (!section) return;
  const CLOSE_PX_S = 420; // A tweek's hook is then some 30 pixels long.
  const [startS, totalS, playedS] = ["startS", "totalS", "playedS"].map((name) => +section.dataset[name]);
  const [scroll, strip, cursor, sound] = [".scroll", ".strip", ".cursor", "audio"].map((name) => section.querySelector(name));
  const closePx = Math.min(CLOSE_PX_S * totalS, 12000);
  const centre = (share) => (scroll.scrollLeft = share * strip.clientWidth - scroll.clientWidth / 2);

  function addTicks(part) {
    const [widthPx, box] = [part.clientWidth, part.querySelector(".seconds")];
    const edgeS = (14 * totalS) / widthPx;
    const ticks = multiples(roundStep(5 * edgeS), startS + edgeS, startS + totalS - edgeS);
    box.replaceChildren(...ticks.map((tick) => Object.assign(document.createElement("span"), { textContent: tick, style: `left: ${(100 * (tick - startS)) / totalS}%` })));
  }

  // Where tweeks would be too narrow to see, the whole is a small strip with a window on the close view.
  function addWhole() {
    const whole = strip.cloneNode(true);
    const frame = whole.querySelector(".cursor");
    Object.assign(frame, { className: "window", hidden: false });
    whole.classList.add("whole");
    scroll.parentElement.before(whole);
    strip.style.width = `${closePx}px`;
    scroll.onscroll = () => Object.assign(frame.style, { left: `${(100 * scroll.scrollLeft) / closePx}%`, width: `${(100 * scroll.clientWidth) / closePx}%` });
    whole.onpointerdown = whole.onpointermove = (event) => event.buttons && centre((event.clientX - whole.getBoundingClientRect().left) / whole.clientWidth);
  }

  function layOut() {
    section.querySelectorAll(".strip").forEach(addTicks);
    scroll.onscroll?.();
  }

  function follow() {
    const left = ((playedS + sound.currentTime) / totalS) * strip.clientWidth;
    cursor.hidden = sound.paused;
    cursor.style.left = `${left}px`;
    if (left < scroll.scrollLeft || left > scroll.scrollLeft + 0.95 * scroll.clientWidth) scroll.scrollLeft = left - 20;
    if (!sound.paused) requestAnimationFrame(follow);
  }

  if (closePx > 1.3 * scroll.clientWidth) addWhole();
  sound.addEventListener("play", follow);
  addEventListener("resize", layOut);
  // It opens where the most tweeks are in view.
  const shares = [...strip.querySelectorAll(".marks .tweek")].map((mark) => parseFloat(mark.style.left) / 100);
  const company = (share) => shares.filter((other) => Math.abs(other - share) * closePx < 0.4 * scroll.clientWidth).length;
  centre(shares.reduce((best, share) => (company(share) > company(best) ? share : best), shares[0] ?? 0));
  layOut();
})(document.getElementById("sonogram"));
