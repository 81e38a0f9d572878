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
        let line = |tag: &str, cells: &[&str]| {
            let cell = |(number, text): (usize, &&str)| {
                let is_wide = number == cells.len() && number < header.len();
                let span = if is_wide { format!(" colspan=\"{}\"", header.len() + 1 - number) } else { String::new() };
                format!("<{tag}{span}>{}</{tag}>", escape(text))
            };
            format!("<tr>{}</tr>", (1..).zip(cells).map(cell).collect::<String>())
        };
        let body: Vec<String> =
            rows.into_iter().map(|row| line("td", &row.iter().map(String::as_str).collect::<Vec<_>>())).collect();
        if !body.is_empty() {
            self.raw(&format!(
                "<div class=\"table\"><table>\n{}\n{}\n</table></div>",
                line("th", header),
                body.join("\n")
            ));
        }
    }

    /// Each card has a title, a figure and a remark.
    pub fn cards(&mut self, cards: impl IntoIterator<Item = (String, String, String)>) {
        let card = |(title, value, text): (String, String, String)| {
            format!(
                "<div class=\"card\">{}<strong>{}</strong><small>{}</small></div>",
                escape(&title),
                escape(&value),
                escape(&text)
            )
        };
        self.raw(&format!("<div class=\"cards\">{}</div>", cards.into_iter().map(card).collect::<String>()));
    }

    /// The first row is the header. The last cell of a shorter row spans the rest.
    pub fn table_with_header(&mut self, mut rows: Vec<Vec<String>>) {
        let header = rows.remove(0);
        self.table(&header.iter().map(String::as_str).collect::<Vec<_>>(), rows);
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
