// Starts the console. This is a file because the content security policy forbids inline scripts.
import start from "/console.js";

start({ module_or_path: "/console_bg.wasm" }).catch((error) => {
  const status = document.querySelector("#loading p");
  if (status) status.textContent = `The console could not start. Reload the page. (${error})`;
  throw error;
});
