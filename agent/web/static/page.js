// Fetches the page again and swaps the sections that have changed. Without an answer, it withdraws the verdict.
const EVERY = 3000, PATIENCE = 15000;
const lost = document.getElementById("lost");
const shown = new Map([...document.querySelectorAll("main > section")].map((part) => [part.id, part.innerHTML]));
let answered = Date.now();

function withdraw() {
  document.getElementById("since").textContent = new Date(answered).toLocaleString();
  document.title = "Cannot tell: no answer · MAntRA";
  lost.hidden = false;
}

function show(page) {
  for (const part of page.querySelectorAll("main > section")) {
    if (shown.get(part.id) === part.innerHTML) continue;
    shown.set(part.id, part.innerHTML);
    const old = document.getElementById(part.id);
    if (old.querySelector("details[open]")) part.querySelector("details")?.setAttribute("open", "");
    old.replaceChildren(...part.childNodes);
  }
  for (const image of document.images) {
    if (image.complete && !image.naturalWidth) image.src = image.getAttribute("src"); // the gateway was busy
  }
  document.title = page.title;
}

async function refresh() {
  try {
    // Not location.href, which fetch refuses if it holds a password.
    const address = location.origin + location.pathname + location.search;
    const response = await fetch(address, { signal: AbortSignal.timeout(PATIENCE) });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    if (!response.ok || !page.getElementById("verdicts")) throw new Error(response.statusText);
    show(page);
    answered = Date.now();
    lost.hidden = true;
  } catch {
    withdraw();
  }
  setTimeout(refresh, EVERY);
}

// A phone that wakes shows what it had when it fell asleep.
function checkAge() {
  if (!document.hidden && Date.now() - answered > EVERY + PATIENCE) withdraw();
}
document.addEventListener("visibilitychange", checkAge);
setInterval(checkAge, 1000);
setTimeout(refresh, EVERY);
