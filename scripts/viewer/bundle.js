// Bundle NiiVue as one classic script, and gather the licences of all that the bundle holds.
// scripts/vendor-viewer runs this: node bundle.js FOLDER
import { readFileSync, readdirSync, writeFileSync } from "node:fs";
import { build } from "esbuild";

const folder = process.argv[2];
const read = (path) => readFileSync(path, "utf8").trim();
const NIIVUE = "node_modules/@niivue/niivue";

// Our pages hold NIfTI only, and the Zarr reader's codecs would triple the size of each.
const withoutZarr = {
  name: "without-zarr",
  setup(bundler) {
    bundler.onResolve({ filter: /^zarrita$/ }, () => ({ path: "zarrita", namespace: "empty" }));
    bundler.onLoad({ filter: /./, namespace: "empty" }, () => ({ contents: "module.exports = {}" }));
  },
};

const { metafile } = await build({
  stdin: { contents: 'export { DRAG_MODE, Niivue, NVImage, SHOW_RENDER, SLICE_TYPE } from "@niivue/niivue"', resolveDir: "." },
  outfile: `${folder}/niivue.js`,
  banner: { js: "// NiiVue, bundled by scripts/vendor-viewer. Its licences are in LICENSES.txt." },
  globalName: "niivue",
  bundle: true,
  minify: true,
  metafile: true,
  legalComments: "none",
  plugins: [withoutZarr],
});

const packages = Object.keys(metafile.inputs).flatMap((path) => path.match(/^.*node_modules\/(@[^/]+\/)?[^/]+/)?.[0] ?? []);
const notices = [...new Set(packages)].sort().map((path) => {
  const { name, version, license } = JSON.parse(read(`${path}/package.json`));
  // NiiVue's package lacks the licence file of its repository, so we keep a copy.
  const file = path === NIIVUE ? "niivue-license.txt" : `${path}/${readdirSync(path).find((entry) => /^licen[cs]e/i.test(entry))}`;
  return [`${name} ${version} (${license})`, read(file)];
});

// What NiiVue's own sources take from others.
const quoted = (file, pattern) => read(`${NIIVUE}/src/${file}`).match(pattern)[0];
notices.push(
  ["Papaya, within NiiVue", quoted("nvimage/utils.ts", /Copyright \(c\) 2012-2015, RII-UTHSCSA[^]*?SUCH DAMAGE\./)],
  ["base64ArrayBuffer, within NiiVue (MIT)", quoted("nvutilities.ts", /Copyright 2011 Jon Leighton[^]*?IN THE SOFTWARE\./)],
  [
    "Within NiiVue: the Roboto font, by Google; conform.py of FastSurfer; and GrowCut, by Steve Pieper (Apache-2.0)",
    read("/usr/share/common-licenses/Apache-2.0"),
  ],
);
writeFileSync(`${folder}/LICENSES.txt`, notices.map(([title, text]) => `==== ${title}\n\n${text}\n`).join("\n"));
