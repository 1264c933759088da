// Follows a link as if it had been clicked, once.
export default function ({ data, parentElement }) {
  if (parentElement.querySelector("a")) return;
  parentElement.insertAdjacentHTML("beforeend", data.link);
  const link = parentElement.querySelector("a");
  link.hidden = true;
  if (data.instead) history.replaceState({}, "", link.href);
  link.click();
}
