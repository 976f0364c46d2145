import type * as Sax from 'sax';

import { packageRequire } from '../../installation.js';
import type { Item } from './description.js';
import { clean, contradiction, Flaw, type Report } from './report.js';

const MAX_DEPTH = 100;
const MAX_ELEMENTS = 4_000_000;

/** An element. Its name and those of its attributes have lost their prefixes. */
export class Element {
  content = '';

  constructor(
    readonly tag: string,
    readonly line: number,
    private readonly attributes: Readonly<Record<string, string>>,
    readonly parent: Element | undefined,
    readonly children: Element[] = [],
  ) {}

  get item(): Item {
    const cleaned = (tag: string): string => clean(this.child(tag)?.content ?? '');
    const description = cleaned('description') || undefined;
    return { name: cleaned('name'), line: this.line, description };
  }

  attribute(name: string): string | undefined {
    for (const key in this.attributes) {
      if (localName(key) === name) return this.attributes[key]!.trim();
    }
    return undefined;
  }

  /** The descendants at the end of this path of tags. */
  all(...[tag, ...rest]: string[]): Element[] {
    const found = this.children.filter((each) => each.tag === tag);
    return rest.length === 0 ? found : found.flatMap((each) => each.all(...rest));
  }

  child(tag: string): Element | undefined {
    return this.children.find((each) => each.tag === tag);
  }

  /** The text of a child that may occur once. */
  text(tag: string): string | undefined {
    let text: string | undefined;
    for (const child of this.children) {
      if (child.tag !== tag) continue;
      if (text !== undefined && text !== child.content.trim()) {
        throw contradiction(`it has two different <${tag}>`);
      }
      text = child.content.trim();
    }
    return text || undefined;
  }

  withChildren(children: Element[]): Element {
    return new Element(this.tag, this.line, {}, this.parent, children);
  }
}

export function required<T>(tag: string, value: T | undefined): T {
  if (value === undefined) throw new Flaw(`it has no <${tag}>`);
  return value;
}

/** The library knows XML's five entities and no others, so nothing is fetched or expanded. */
export function createParser(): Sax.SAXParser {
  const options = { position: true, strictEntities: true };
  return (packageRequire()('sax') as typeof Sax).parser(true, options);
}

export function parseXml(text: string, report: Report): Element {
  const parser = createParser();
  const top = new Element('', 0, {}, undefined);
  let [current, depth, count] = [top, 0, 0];
  const refuse = (why: string): never => {
    throw report.refusal(parser.line + 1, why);
  };
  parser.onerror = ({ message }) => {
    const why = message
      .split('\n')[0]!
      .replace(/Invalid character entity/, 'an entity that is not predefined, or a bare &');
    refuse(`it is not well-formed XML: ${why}`);
  };
  parser.onopentag = ({ name, attributes }) => {
    if (++depth > MAX_DEPTH) refuse(`its elements are nested more than ${MAX_DEPTH} deep`);
    if (++count > MAX_ELEMENTS) {
      refuse(`it has more than ${MAX_ELEMENTS.toLocaleString('en')} elements`);
    }
    const element = new Element(
      localName(name),
      parser.line + 1,
      attributes as Record<string, string>,
      current,
    );
    current.children.push(element);
    current = element;
  };
  parser.onclosetag = () => {
    depth--;
    current = current.parent!;
  };
  parser.ontext = parser.oncdata = (content) => {
    if (current.children.length === 0) current.content += content;
  };
  parser.write(text).close();
  if (top.children.length !== 1) {
    throw report.refusal(undefined, 'it is not well-formed XML: it needs one root element');
  }
  return top.children[0]!;
}

function localName(name: string): string {
  return name.slice(name.indexOf(':') + 1);
}
