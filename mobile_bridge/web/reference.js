// Starts Swagger UI. FastAPI's own page does so in an inline script, which the security policy forbids.

/** Swagger UI turns descriptions into markup, which the policy forbids too. Ours have only paragraphs and code. @param {Json} system */
function plainDescriptions({ React: { createElement } }) {
  /** @param {string} text */
  const prose = (text) =>
    text.split("`").map((part, at) => (at % 2 ? createElement("code", null, part) : part));
  /** @param {{source?: string}} props */
  const Description = ({ source }) => {
    const paragraphs = (source ?? "")
      .split(/\n\s*\n/)
      .map((text) => createElement("p", null, ...prose(text)));
    return createElement("div", { className: "renderedMarkdown" }, ...paragraphs);
  };
  return { wrapComponents: { Markdown: () => Description } };
}

// @ts-expect-error: defined by swagger-ui-bundle.js
SwaggerUIBundle({
  url: "/openapi.json",
  dom_id: "#reference",
  deepLinking: true,
  plugins: [plainDescriptions],
});
