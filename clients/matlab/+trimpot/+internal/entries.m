function [names, items] = entries(table, where)
    %ENTRIES The names and values of a struct or a containers.Map.
    if isa(table, 'containers.Map')
        names = keys(table);
        items = values(table);
    elseif isstruct(table) && isscalar(table)
        names = fieldnames(table);
        items = struct2cell(table);
    else
        error('trimpot:invalid_argument', '%s: must be a struct or a containers.Map, not a %s', ...
            where, class(table));
    end
end
