-- Mends what is lost between TeX and the MathML that a browser shows.
function Math(formula)
  -- Pandoc drops an equation's number.
  formula.text = formula.text:gsub("\\tag(%b{})", "\\qquad(\\text%1)")
  if not (formula.text:find("\\tilde") or formula.text:find("'") or formula.text:find("\\underbrace")) then
    return formula
  end
  local html = pandoc.write(pandoc.Pandoc(pandoc.Plain(formula)), "html", { html_math_method = "mathml" })
  -- Chromium sets a combining tilde off centre, and a spacing one in its place.
  html = html:gsub("\u{0303}", "\u{02DC}")
  -- Primes and braces are marked for styles.css.
  html = html:gsub("<mo[^>]*>⏟", '<mo class="brace">⏟')
  html = html:gsub("<(m[io])>′", '<%1 class="prime">′'):gsub("<(m[io])>″", '<%1 class="prime">″')
  return pandoc.RawInline("html", html)
end
