/** The text of a module named `m`, whose init has this body, from its third line on. */
export const moduleWith = (body, imports = '') =>
  `import { defineModule } from 'pcidrv';${imports}\nexport default defineModule({ name: 'm', async init(m) {\n${body}\n} });\n`;
