// Unpack the plotting library and the data, and then run the page's own scripts.
const STORED = {};
document.addEventListener("DOMContentLoaded", async () => {
  const bytesOf = (base64) => {
    const text = atob(base64);
    const bytes = new Uint8Array(text.length);
    for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
    return bytes;
  };
  const inflated = (base64) =>
    new Response(new Blob([bytesOf(base64)]).stream().pipeThrough(new DecompressionStream("deflate")));
  const unpack = async (packed) => {
    let bytes;
    if ("steps" in packed) {
      bytes = new Uint8Array(await inflated(packed.steps).arrayBuffer());
      for (let index = 1; index < bytes.length; index++) bytes[index] += bytes[index - 1];
    } else bytes = bytesOf(packed.base64);
    packed.values = packed.dtype === "f4" ? new Float32Array(bytes.buffer) : bytes;
  };
  const run = (textContent) =>
    document.body.append(Object.assign(document.createElement("script"), { textContent }));

  const unpacking = [];
  for (const { id, textContent } of document.querySelectorAll("script[type='application/json']")) {
    STORED[id] = JSON.parse(textContent, (_, value) => {
      if (["f4", "u1"].includes(value?.dtype) && Array.isArray(value.shape)) unpacking.push(unpack(value));
      return value;
    });
  }
  run(await inflated(document.getElementById("plotly").textContent).text());
  await Promise.all(unpacking);
  run(document.getElementById("figures").textContent);
});
