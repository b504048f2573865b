// Keeps a page current, and says so when it cannot.
"use strict";

const nav = document.querySelector("nav");
const POLL_MS = 15000;

async function ask(address, options) {
  const answer = await fetch(new URL(address, location.origin + location.pathname), options);
  if (answer.ok) return answer;
  const text = await answer.text();
  let detail = text;
  try {
    detail = JSON.parse(text).detail;
  } catch {
    // A refusal by the guard or by a proxy is plain text.
  }
  throw new Error(typeof detail === "string" && !detail.startsWith("<") ? detail : `Error ${answer.status}.`);
}

async function replaceContent() {
  const text = await (await ask(location.pathname)).text();
  const fresh = new DOMParser().parseFromString(text, "text/html");
  for (const part of ["body > header", "main", "footer"]) {
    document.querySelector(part)?.replaceWith(fresh.querySelector(part));
  }
}

function keepCurrent() {
  const banner = document.getElementById("offline");
  let mark = nav.dataset.mark;
  let since = new Date();

  async function poll() {
    try {
      const now = nav.dataset.api ? (await (await ask(`${nav.dataset.api}/change`)).json()).mark : null;
      // Ages are in the text, so it is also renewed when nothing has changed for a while.
      if (now === null || now !== mark || new Date() - since > 600000) {
        if (document.getElementById("viewer")) document.dispatchEvent(new Event("results"));
        else await replaceContent();
        [mark, since] = [now, new Date()];
      }
      banner.hidden = true;
    } catch (error) {
      const when = since.toISOString().slice(0, 16).replace("T", " ");
      const why = error instanceof TypeError ? "The dashboard does not answer." : error.message;
      banner.textContent = `This page is as of ${when} UTC, and cannot be renewed. ${why}`;
      banner.hidden = false;
    }
    setTimeout(poll, POLL_MS);
  }
  setTimeout(poll, POLL_MS);
}

function offerAcknowledging(form) {
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const button = form.querySelector("button");
    button.disabled = true;
    try {
      await ask(`${nav.dataset.api}/alerts/${form.dataset.alert}/acknowledge`, {
        method: "POST",
        headers: { "Content-Type": "application/json" },
        body: JSON.stringify({ note: form.elements.note.value }),
      });
      location.reload();
    } catch (error) {
      const words = document.getElementById("not-acknowledged");
      words.textContent = `Not acknowledged. ${error.message}`;
      words.hidden = button.disabled = false;
    }
  });
}

if (nav.dataset.here !== "error") keepCurrent();
document.querySelectorAll("#acknowledge").forEach(offerAcknowledging);
