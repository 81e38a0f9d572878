//! The frame of a page. Every text passes through [`escape`].

use super::chart::Chart;

const STYLE: &str = include_str!("style.css");
const SMALL: (u32, u32) = (360, 230);
const WIDE: (u32, u32) = (760, 320);

pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;").replace('\'', "&#39;")
}

pub struct Page(String);

impl Page {
    pub fn new(title: &str, fallback: &str) -> Self {
        let title = escape(if title.is_empty() { fallback } else { title });
        Self(format!(
            "<!doctype html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
             <title>{title}</title>\n<style>\n{STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>\n"
        ))
    }

    pub fn raw(&mut self, html: &str) {
        self.0 += html;
        self.0.push('\n');
    }

    pub fn text(&mut self, text: &str) {
        self.raw(&format!("<p>{}</p>", escape(text)));
    }

    pub fn section(&mut self, title: &str, lead: &str) {
        self.raw(&format!("<h2>{}</h2>\n<p class=\"lead\">{}</p>", escape(title), escape(lead)));
    }

    pub fn table(&mut self, header: &[&str], rows: impl IntoIterator<Item = Vec<String>>) {
        let line = |tag: &str, cells: &mut dyn Iterator<Item = &str>| {
            format!("<tr>{}</tr>", cells.map(|cell| format!("<{tag}>{}</{tag}>", escape(cell))).collect::<String>())
        };
        let body: Vec<String> = rows.into_iter().map(|row| line("td", &mut row.iter().map(String::as_str))).collect();
        if !body.is_empty() {
            self.raw(&format!(
                "<div class=\"table\"><table>\n{}\n{}\n</table></div>",
                line("th", &mut header.iter().copied()),
                body.join("\n")
            ));
        }
    }

    /// A `wide` chart is drawn twice, since its text would be too small if it were only shrunk for a phone.
    pub fn charts(&mut self, charts: impl IntoIterator<Item = Chart>, wide: bool) {
        self.raw(if wide { "<div>" } else { "<div class=\"grid\">" });
        for chart in charts {
            let labelled = chart.layers.iter().filter(|layer| !layer.label.is_empty());
            let key = |layer: &super::chart::Layer| {
                let (red, green, blue) = (layer.colour.0, layer.colour.1, layer.colour.2);
                format!(
                    "<span class=\"key\"><i style=\"background:rgb({red},{green},{blue})\"></i>{}</span>",
                    escape(&layer.label)
                )
            };
            let images = match wide {
                true => format!(
                    "<div class=\"wide\">{}</div><div class=\"narrow\">{}</div>",
                    chart.svg(WIDE),
                    chart.svg(SMALL)
                ),
                false => chart.svg(SMALL),
            };
            self.raw(&format!(
                "<figure><figcaption>{}{}</figcaption>{images}</figure>",
                escape(&chart.title),
                labelled.map(key).collect::<String>()
            ));
        }
        self.raw("</div>");
    }

    pub fn finish(self) -> String {
        format!("{}<footer>riskbound {}</footer>\n</body>\n</html>\n", self.0, env!("CARGO_PKG_VERSION"))
    }
}
